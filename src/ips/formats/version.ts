import { InputError } from "../../base/errors.js";
import { compareText } from "../collections.js";
import { parseTimestamp } from "./time.js";

const DEFAULT_BUILD = "5.11";
const DOTTED = String.raw`(?:0+|[1-9]\d*)(?:\.(?:0+|[1-9]\d*))*`;
const VERSION = new RegExp(String.raw`^(${DOTTED})(?:,(${DOTTED}))?(?:-(${DOTTED}))?(?::(\d{8}T\d{6}Z))?$`);
const LONGEST = 1000;

/** `RELEASE[,BUILD][-BRANCH][:TIMESTAMP]`. The build takes no part in any comparison. */
export class Version {
  #sortKey: string | undefined;

  private constructor(
    readonly release: string,
    readonly build: string,
    readonly branch: string | undefined,
    readonly timestamp: string | undefined,
  ) {}

  static parse(text: string): Version {
    const version = Version.tryParse(text);
    if (version) return version;
    throw new InputError("bad-version", `"${text}" is not a version`, {
      hint: "A version is RELEASE[,BUILD][-BRANCH][:YYYYMMDDTHHMMSSZ], of numbers and dots without leading zeros.",
    });
  }

  static tryParse(text: string | undefined): Version | undefined {
    const [, release, build, branch, timestamp] =
      (text !== undefined && text.length <= LONGEST && VERSION.exec(text)) || [];
    if (release === undefined || (timestamp !== undefined && !parseTimestamp(timestamp))) return undefined;
    return new Version(release, build ?? DEFAULT_BUILD, branch, timestamp);
  }

  compare(other: Version): number {
    return compareText(this.#key, other.#key);
  }

  /** What a `require` dependency asks. */
  isAtLeast(bound: Version): boolean {
    return this.#key >= bound.#key;
  }

  /** What an incorporation or a freeze asks: each field that `bound` has is a prefix of ours. */
  isWithin(bound: Version): boolean {
    return (
      hasDottedPrefix(this.release, bound.release) &&
      hasDottedPrefix(this.branch, bound.branch) &&
      (bound.timestamp === undefined || bound.timestamp === this.timestamp)
    );
  }

  withTimestamp(timestamp: string | undefined): Version {
    return new Version(this.release, this.build, this.branch, timestamp);
  }

  /** Release and branch. */
  get short(): string {
    return this.branch === undefined ? this.release : `${this.release}-${this.branch}`;
  }

  /** Everything but the build. */
  get display(): string {
    return this.timestamp === undefined ? this.short : `${this.short}:${this.timestamp}`;
  }

  toString(): string {
    return `${this.release},${this.build}${this.display.slice(this.release.length)}`;
  }

  get #key(): string {
    return (this.#sortKey ??= `${dottedKey(this.release)}\0${dottedKey(this.branch)}\0${this.timestamp ?? ""}`);
  }
}

export function hasDottedPrefix(dotted: string | undefined, prefix: string | undefined): boolean {
  return prefix === undefined || dottedKey(dotted).startsWith(dottedKey(prefix));
}

/** Text that sorts as the numbers do, whatever their size: each one is led by its length. */
function dottedKey(dotted: string | undefined): string {
  let key = "";
  for (const part of dotted?.split(".") ?? []) {
    key += part.startsWith("0") ? "\x010" : String.fromCharCode(part.length) + part;
  }
  return key;
}

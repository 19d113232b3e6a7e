import { describeError, GharialError, hasCode, InputError } from "../../base/errors.js";
import type { Logger } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { ToolError } from "../../base/run.js";
import { readMounts } from "../../block/mounts.js";
import { type Properties, splitSnapshotName } from "../pool.js";
import { Catalog, COLUMNS } from "./catalog.js";
import type { CommandOptions, ZfsHost } from "./host.js";
import { assignments } from "./properties.js";

/** These change other datasets than the one that they name last. */
const FAR_REACHING = ["promote", "rename", "-p"];

/** The last listing, and the datasets that have changed since. */
interface Kept {
  readonly lines: readonly string[];
  readonly catalog: Catalog;
  readonly stale: Map<string, "changed" | "gone">;
}

/** A pool while it is imported: the way to its commands, and what they last said. */
export class Session {
  #kept: Kept | undefined;
  #isLocked = false;
  readonly #replayed = new Set<string>();

  constructor(
    readonly host: ZfsHost,
    /** As its label has it. */
    readonly name: string,
    /** As the host knows it just now. */
    readonly importedAs: string,
    private readonly log: Logger | undefined,
  ) {}

  full(name: string): string {
    return `${this.importedAs}/${name}`;
  }

  /** For a command that changes no dataset. */
  async ask(tool: "zfs" | "zpool", args: readonly string[], options?: CommandOptions): Promise<string> {
    try {
      return (await this.host.run(tool, args, { log: this.log, ...options })).stdout;
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** Runs `zfs` on the dataset or snapshot that is the last argument. */
  async change(...args: readonly string[]): Promise<void> {
    try {
      await this.ask("zfs", args);
    } catch (error) {
      this.forget();
      throw error;
    }
    const [dataset, label] = splitSnapshotName(required(args.at(-1), "the dataset to change"));
    if (args.some((word) => FAR_REACHING.includes(word))) this.forget();
    const stale = this.#kept?.stale;
    for (const other of stale?.keys() ?? []) if (isWithin(other, dataset)) stale?.delete(other);
    stale?.set(dataset, args[0] === "destroy" && label === undefined ? "gone" : "changed");
  }

  set(dataset: string, properties: Properties): Promise<void> {
    return this.change("set", ...assignments(properties), this.full(dataset));
  }

  /**
   * What was synced just before a crash is only in a file system's intent log. A mount replays that log, but a snapshot
   * would be taken without it. `key` tells apart file systems that had the same name.
   */
  async replayLog(dataset: string, key: string): Promise<void> {
    const source = this.full(dataset);
    if (this.#replayed.has(key + source) || readMounts().some((mount) => mount.source === source)) return;
    try {
      await using _files = await this.host.show([{ source, path: "" }]);
      this.#replayed.add(key + source);
    } catch (error) {
      // Busy, it is mounted where we cannot see.
      if (error instanceof GharialError && hasCode(error.cause, "EBUSY")) return;
      this.log?.warning(`the snapshot may lack the last writes to ${dataset} before a crash: ${describeError(error)}`);
    }
  }

  explain(error: unknown): unknown {
    if (!(error instanceof ToolError)) return error;
    const output = error.output.replaceAll(this.importedAs, this.name);
    return translate(new ToolError(error.command, error.status, output), this.name);
  }

  /** ZFS takes some time for each dataset. So while nobody else can change any, only those that we did are read again. */
  async catalog(): Promise<Catalog> {
    const kept = this.#kept;
    if (kept?.stale.size === 0) return kept.catalog;
    const stale = [...(kept?.stale ?? [[this.importedAs, "changed"] as const])];
    const changed = stale.flatMap(([dataset, state]) => (state === "changed" ? dataset : []));
    const unchanged = kept?.lines.filter((line) => !stale.some(([dataset]) => isWithin(line, dataset))) ?? [];
    const lines = [...unchanged, ...(changed.length > 0 ? await this.#list(changed) : [])];
    const catalog = new Catalog(lines);
    if (this.#isLocked || this.host.isPrivate) this.#kept = { lines, catalog, stale: new Map() };
    return catalog;
  }

  /** It has at least this dataset, or this snapshot's, with all beneath it. */
  async catalogAround(name: string): Promise<Catalog> {
    if (this.#isLocked || this.host.isPrivate) return this.catalog();
    // If there is no such dataset, the whole catalog has the better words for it.
    const lines = await this.#list([this.full(splitSnapshotName(name)[0])]).catch(() => undefined);
    return lines ? new Catalog(lines) : this.catalog();
  }

  /** Says whether we hold the pool's lock. */
  noteLock(isLocked: boolean): void {
    this.#isLocked = isLocked;
    this.forget();
  }

  forget(): void {
    this.#kept = undefined;
  }

  async #list(datasets: readonly string[]): Promise<string[]> {
    const args = ["list", "-Hpr", "-t", "filesystem,volume,snapshot", "-o", COLUMNS.join(), ...datasets];
    return (await this.ask("zfs", args)).split("\n");
  }
}

/** `text` is a name, or a line that starts with one. */
function isWithin(text: string, dataset: string): boolean {
  return text.startsWith(dataset) && /^[/@\t]?$/.test(text.charAt(dataset.length));
}

const BAD_PROPERTY =
  /invalid property|bad property|not a valid pool property|' must be|is readonly|does not apply|bad numeric|invalid numeric|can only be set|invalid feature/;

/** Gives ZFS's complaints the codes that the layers above know. Its own words stay as the cause. */
function translate(error: unknown, pool: string): unknown {
  if (!(error instanceof ToolError)) return error;
  // After a bad argument the tools go on with their whole usage.
  const cause = error.output.replace(/\nusage:[^]*/, "");
  if (/out of space|No space left/.test(cause)) {
    const hint = "Destroy a boot environment or snapshot that you no longer need.";
    return new GharialError("no-space", `the pool ${pool} is full`, { cause, hint });
  }
  if (BAD_PROPERTY.test(cause)) {
    const hint = "`man zfsprops` and `man zpoolprops` list them.";
    const name = /(?<=property ')[^']+|(?<=: ')[^']+(?=' )/.exec(cause)?.[0];
    const message = `ZFS refuses ${name === undefined ? "a property" : `the property "${name}"`}`;
    return new InputError("bad-property", message, { cause, hint });
  }
  if (/is busy/.test(cause)) {
    return new GharialError("busy", `a dataset of ${pool} is in use`, { cause, hint: "Try again when it is not." });
  }
  return error;
}

export function taken(name: string): GharialError {
  return new GharialError("name-taken", `there is a dataset ${name} already`);
}

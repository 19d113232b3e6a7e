import { InputError } from "../../base/errors.js";
import { splitOnce } from "../../base/parse.js";
import { compareText } from "../collections.js";
import { Version } from "./version.js";

const NAME = /^[A-Za-z0-9][\w.+-]*(?:\/[A-Za-z0-9][\w.+-]*)*$/;
const PUBLISHER = /^[A-Za-z0-9][\w.-]*$/;

/** The name of a package, perhaps with its publisher and version. */
export interface Fmri {
  readonly publisher?: string | undefined;
  readonly name: string;
  readonly version?: Version | undefined;
}

/** One version of one publisher's package. */
export interface PackageId extends Fmri {
  readonly publisher: string;
  readonly version: Version;
}

export function parseFmri(text: string): Fmri {
  const { publisher, name, version } = splitFmri(text);
  if (!NAME.test(name)) {
    throw new InputError("bad-fmri", `"${text}" is not a package name`, {
      hint: "Each part of a name starts with a letter or digit, and goes on with those or _ . + -",
    });
  }
  if (publisher !== undefined) checkPublisherName(publisher);
  return { publisher, name, version: version === undefined ? undefined : Version.parse(version) };
}

export function parsePackageId(text: string, defaultPublisher?: string): PackageId {
  const { publisher = defaultPublisher, name, version } = parseFmri(text);
  if (publisher !== undefined && version) return { publisher, name, version };
  throw new InputError("bad-fmri", `"${text}" lacks a ${version ? "publisher" : "version"}`);
}

export interface FmriParts {
  readonly publisher: string | undefined;
  readonly name: string;
  readonly version: string | undefined;
  /** The name is meant from its beginning. */
  readonly anchored: boolean;
}

/** Takes an FMRI or a pattern apart, and checks nothing. */
export function splitFmri(text: string): FmriParts {
  const [stem, version] = splitOnce(text.trimEnd(), "@");
  const [lead, publisher] = /^(?:pkg:)?\/(?:\/([^/]*)\/)?/.exec(stem) ?? [];
  return { publisher: publisher || undefined, name: stem.slice(lead?.length), version, anchored: lead !== undefined };
}

export function checkPublisherName(name: string): string {
  if (PUBLISHER.test(name)) return name;
  throw new InputError("bad-publisher", `"${name}" is not a publisher's name`, {
    hint: "It starts with a letter or digit, and goes on with those or _ . -",
  });
}

export function formatFmri(fmri: Fmri): string {
  return fmri.version ? `${stemOf(fmri)}@${fmri.version.toString()}` : stemOf(fmri);
}

/** Without the build, as listings show it. */
export function displayFmri(fmri: Fmri): string {
  return fmri.version ? `${stemOf(fmri)}@${fmri.version.display}` : stemOf(fmri);
}

/** `name@1.0`, for messages. */
export function briefFmri({ name, version }: Fmri): string {
  return version ? `${name}@${version.short}` : name;
}

export function stemOf({ publisher, name }: Fmri): string {
  return publisher === undefined ? `pkg:/${name}` : `pkg://${publisher}/${name}`;
}

export function isSamePackage(a: PackageId, b: PackageId): boolean {
  return a.name === b.name && a.publisher === b.publisher && a.version.compare(b.version) === 0;
}

/** The order of listings: by name, then publisher, newest first. */
export function compareListed(a: PackageId, b: PackageId): number {
  return compareText(a.name, b.name) || compareText(a.publisher, b.publisher) || b.version.compare(a.version);
}

/** Percent-encodes all but `A-Za-z0-9_.-~`, for file names and URLs. */
export function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** Undoes `encode`. Malformed text stays as it is, for the reader of the name in it to refuse. */
export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The package that a transaction of the form `SECONDS_FMRI` publishes. */
export function parseTransaction(transaction: string): PackageId {
  try {
    return parsePackageId(decodeURIComponent(transaction.replace(/^\d+_/, "")));
  } catch {
    throw new InputError("bad-transaction", `"${transaction}" is not the name of a transaction`);
  }
}

/** Where a manifest lies under a publisher's `pkg/`. */
export function manifestPath({ name, version }: PackageId): string {
  return `${encode(name)}/${encode(version.toString())}`;
}

/** How a manifest is asked for over HTTP. */
export function manifestUrlPath(id: PackageId): string {
  return manifestPath(id).replace("/", "@");
}

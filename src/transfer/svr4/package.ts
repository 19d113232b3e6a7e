import { createReadStream, existsSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import {
  faulty,
  isFile,
  type MapEntry,
  type Parameters,
  parsePkginfo,
  parsePkgmap,
  targetPathOf,
} from "../../archive/svr4.js";
import { InputError } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { Tree } from "../../base/tree.js";

/** A package in its folder form. */
export interface Svr4Package {
  readonly name: string;
  readonly folder: string;
  readonly parameters: Parameters;
  readonly entries: readonly MapEntry[];
  /** Of its files, in bytes. */
  readonly size: number;
}

const MAX_LIST_BYTES = 64 * MiB;
/** Solaris edits files for these with programs of its own. */
const EDITING_CLASSES = ["sed", "awk", "build", "rbac", "manifest"];

/** Reads a package, and checks all that can be checked before it is installed. `response` is as for `pkgadd -r`. */
export async function readPackage(
  given: string,
  response: string | undefined,
  signal?: AbortSignal,
): Promise<Svr4Package> {
  const folder = realpathSync(given);
  const textOf = (name: string): string => readTextFile(new Tree(folder).resolve(name), MAX_LIST_BYTES).text;
  const declared = parsePkginfo(textOf("pkginfo"));
  const name = declared.PKG;
  if (!name?.match(/^[A-Za-z][\w.+-]{0,63}$/)) throw faulty(given, "its pkginfo has no usable PKG");
  const answers = response === undefined ? undefined : readResponse(response, name);
  const parameters = { ...declared, ...answers };
  const entries = parsePkgmap(textOf("pkgmap"), name);
  const files = entries.filter(isFile);
  const found = { name, folder, parameters, entries, size: files.reduce((sum, { size = 0 }) => sum + size, 0) };

  if (parameters.ARCH?.startsWith("sparc") && !/i386|all/.test(parameters.ARCH)) throw faulty(name, "it is for SPARC");
  if (hasScript(found, "request") && !answers) {
    throw faulty(name, 'its request script asks questions, and no "response" file has the answers');
  }
  const edited = files.find((file) => EDITING_CLASSES.includes(file.class) && !hasScript(found, `i.${file.class}`));
  if (edited) throw faulty(name, `${edited.path} is of the class ${edited.class}, for which only Solaris has a script`);
  for (const entry of entries) targetPathOf(entry.path, parameters, name);
  for (const file of files) {
    signal?.throwIfAborted();
    await checkFile(found, file);
  }
  return found;
}

export function hasScript({ folder }: Pick<Svr4Package, "folder">, script: string): boolean {
  return existsSync(new Tree(folder).resolve(`install/${script}`));
}

/** Within the package's folder. */
export function storedPathOf({ path }: MapEntry): string {
  return join(path.startsWith("/") ? "root" : "reloc", path);
}

export function contentPathOf({ folder }: Svr4Package, entry: MapEntry): string {
  return new Tree(folder).resolve(storedPathOf(entry));
}

async function checkFile(found: Svr4Package, file: MapEntry): Promise<void> {
  const path = contentPathOf(found, file);
  if (!existsSync(path) || !statSync(path).isFile()) throw faulty(found.name, `it lacks ${storedPathOf(file)}`);
  if (statSync(path).size !== file.size || (await systemVSum(path)) !== file.checksum) {
    throw faulty(found.name, `${storedPathOf(file)} has another size or checksum than its pkgmap says`);
  }
}

/** What `sum -s` prints: the sum of the bytes, folded to 16 bits. */
async function systemVSum(path: string): Promise<number> {
  let sum = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    for (let at = 0; at < chunk.length; at++) sum += chunk[at] ?? 0;
    sum >>>= 0;
  }
  const fold = (value: number): number => (value & 0xffff) + (value >>> 16);
  return fold(fold(sum));
}

/** These say which package it is, so no answer may change them. */
const FIXED = ["PKG", "PKGINST", "ARCH", "VERSION"];
/** A comment may follow. */
const QUOTED = /^("[^"]*"|'[^']*')\s*(#.*)?$/;

/**
 * A response file has the parameters that a package's request script would ask a person for.
 * Nothing, if `response` is a folder without a file for this package.
 */
export function readResponse(response: string, name: string): Parameters | undefined {
  const file = statSync(response).isDirectory() ? join(response, name) : response;
  if (!existsSync(file)) return undefined;
  const { text, lossy } = readTextFile(file, MiB);
  for (const [index, line] of text.split("\n").entries()) {
    const problem = /^\s*(#|$)/.test(line) ? undefined : problemOf(line, lossy);
    if (problem !== undefined) throw new InputError("bad-response", `${file}:${index + 1}: ${problem}`);
  }
  return parsePkginfo(text);
}

function problemOf(line: string, isLossy: boolean): string | undefined {
  const [key] = Object.keys(parsePkginfo(line));
  if (key === undefined) return "this line is not of the form NAME=VALUE";
  if (FIXED.includes(key)) return `an answer cannot change ${key}`;
  if (isLossy && line.includes("\ufffd")) return "this line is not UTF-8";
  const value = line.slice(key.length + 1).trim();
  if (/^["']/.test(value)) return QUOTED.test(value) ? undefined : "the quotes do not close where the value ends";
  if (/\s#/.test(value)) return "the # may be a comment or part of the value: put the value in quotes";
  return undefined;
}

// The installed system's own apt judges its sources. The host's may be older, and take what that one refuses.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import type { MountedSystem } from "../../base/sandbox.js";
import { phrase, warn } from "../../dialogue/phrase.js";
import { settingsForOwnArchive } from "./bootstrap.js";
import { formatStanzas, parseStanzas } from "./control.js";
import { complaints, type HostApt } from "./host-apt.js";
import { type AptSources, DEBIAN_SOURCE, sourceFileOf } from "./sources.js";

/** A source's signed index, as the host fetched it: `InRelease`, or `Release` and `Release.gpg`. */
export interface SignedRelease {
  readonly source: string;
  readonly files: ReadonlyMap<string, Buffer>;
}

const APT_GET = "/usr/bin/apt-get";
const RELEASE_FILE = /(InRelease|Release|Release\.gpg)$/;
const CHECK = "/run/check";
/** Makes apt read all its settings and sources, and nothing else. */
const READ_SOURCES = ["indextargets", "--no-release-info", "-oDir::Cache::pkgcache=", "-oDir::Cache::srcpkgcache="];

/** Call it while the lists are locked. Debian's own keys need no second opinion. */
export async function readReleases(apt: HostApt, sources: AptSources, operation: Operation): Promise<SignedRelease[]> {
  if (sources.selfSigned.length === 0) return [];
  const args = [...READ_SOURCES, "--format", "$(FILENAME) $(SOURCESENTRY)"];
  const targets = (await apt.run("apt-get", args, { signal: operation.signal })).stdout.split("\n");
  const lists = join(apt.folder, "lists");
  const names = readdirSync(lists).filter((name) => RELEASE_FILE.test(name));
  const stems = [...new Set(names.map((name) => name.replace(RELEASE_FILE, "")))].sort((a, b) => b.length - a.length);
  return sources.selfSigned.flatMap((source) => {
    const own = targets.filter((line) => line.includes(`${sourceFileOf(source)}:`));
    const found = own.flatMap((line) => stems.find((stem) => line.startsWith(join(lists, stem))) ?? []);
    return [...new Set(found)].map((stem) => {
      const parts = names.filter((name) => name.replace(RELEASE_FILE, "") === stem);
      const files = new Map(parts.map((name) => [name.slice(stem.length), readFileSync(join(lists, name))]));
      return { source, files };
    });
  });
}

/** Turns off each of our sources that would stop every update, and warns of whatever is still wrong. */
export async function reviewSources(
  system: MountedSystem,
  { written, releases }: { written: ReadonlyMap<string, string | Buffer>; releases: readonly SignedRelease[] },
  operation: Operation,
): Promise<void> {
  if (!system.exists(APT_GET)) return;
  // A file that an overlay or the manifest has replaced is the administrator's.
  const isOurs = (path: string): boolean => system.read(path) === written.get(path);
  for (const release of releases) {
    const file = sourceFileOf(release.source);
    const refusal = isOurs(file) ? await judgeSignature(system, release, operation) : undefined;
    if (refusal === undefined) continue;
    if (release.source === DEBIAN_SOURCE) {
      warn(operation.log, phrase("mirrorRefused", { cause: refusal }));
      continue;
    }
    turnOff(system, file, "apt refuses its signature.");
    warn(operation.log, phrase("sourceRefused", { name: release.source, file, cause: refusal }));
  }
  if ((await whyAptFails(system, operation)) === undefined) return;
  const ours = [...written.keys()].filter((path) => path.endsWith(".sources") && path !== sourceFileOf(DEBIAN_SOURCE));
  await yieldToPackages(system, ours.filter(isOurs), operation);
  const failure = await whyAptFails(system, operation);
  if (failure) warn(operation.log, phrase("aptBroken", { cause: failure }));
}

/** Many vendors' packages add their own source, and keep its key fresh. apt refuses one source with two keys. */
async function yieldToPackages(system: MountedSystem, files: readonly string[], operation: Operation): Promise<void> {
  const reason = "A package has added the same source, with a key of its own.";
  const texts = new Map(files.map((file) => [file, required(system.read(file), file)]));
  for (const file of files) turnOff(system, file, reason);
  const helps = (await whyAptFails(system, operation)) === undefined;
  for (const [file, text] of texts) {
    system.write(file, text);
    if (!helps || (await whyAptFails(system, operation)) === undefined) continue;
    turnOff(system, file, reason);
    warn(operation.log, phrase("sourceAddedAgain", { name: basename(file, ".sources"), file }));
  }
}

async function whyAptFails(system: MountedSystem, { signal }: Operation): Promise<string | undefined> {
  const result = await system.run(APT_GET, READ_SOURCES, { signal, accept: "any" });
  return result.status === 0 ? undefined : complaints(result);
}

/** Offers apt the index as an archive of its own, and has it fetch nothing else. */
async function judgeSignature(
  system: MountedSystem,
  { source, files }: SignedRelease,
  { signal }: Operation,
): Promise<string | undefined> {
  const folder = system.namespace.makeFolder("signature");
  makeFolders(join(folder, "lists/partial"));
  for (const [name, content] of files) writeFileSync(join(folder, name), content);
  const key = required(parseStanzas(system.read(sourceFileOf(source)))[0]?.["Signed-By"], `the key of ${source}`);
  writeFileSync(join(folder, "sources.list"), `deb [signed-by=${key}] copy:${CHECK} ./\n`);
  const settings = [
    ...settingsForOwnArchive(CHECK),
    "pkgCacheFile::Generate=false",
    "Acquire::IndexTargets::deb::Packages::DefaultEnabled=false",
    "Acquire::Languages=none",
    "Acquire::Check-Date=false",
  ].map((setting) => `-o${setting}`);
  const inside = system.sandbox({ binds: [{ source: folder, target: CHECK, writable: true }] });
  const result = await inside(APT_GET, ["update", "-qq", "--error-on=any", ...settings], { signal, accept: "any" });
  return result.status === 0 ? undefined : complaints(result).replaceAll(`copy:${CHECK} ./ `, "");
}

function turnOff(system: MountedSystem, file: string, reason: string): void {
  const stanzas = parseStanzas(system.read(file)).map((stanza) => ({ ...stanza, Enabled: "no" }));
  system.write(file, `# Turned off by the installer. ${reason}\n${formatStanzas(stanzas)}`);
}

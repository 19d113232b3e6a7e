import { readdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { unescape } from "node:querystring";
import * as z from "zod/mini";
import { GharialError, InputErrors, throwProblems } from "../../base/errors.js";
import { readIfPresent, temporaryFolder, writeFileAtomic } from "../../base/files.js";
import { sha256, sha256OfFile } from "../../base/hash.js";
import { parseJson } from "../../base/json.js";
import { linesOf, matchAllGroups } from "../../base/parse.js";
import type { RunResult } from "../../base/run.js";
import { nearest } from "../../base/suggest.js";
import { PhrasedProblem, phrase } from "../../dialogue/phrase.js";
import { nameOfRequest } from "../../manifest/document.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { PlanContext } from "../transfer.js";
import { formatStanzas, isPackageStanza, namesOf, parseStanzas } from "./control.js";
import { complaints, type HostApt } from "./host-apt.js";
import { type DebPackage, toPackage } from "./store.js";

export interface Request {
  readonly software: DebSoftware;
  /** Packages from the archives, the manifest's and ours. */
  readonly names: readonly string[];
  readonly local: readonly DebPackage[];
}

/** What mmdebstrap calls `minbase`. */
const BASE_SYSTEM = ["?essential", "?priority(required)"];

/** Fetches the package lists and checks their signatures. */
export async function updateLists(apt: HostApt, { log, signal }: PlanContext): Promise<void> {
  const args = ["update", "--error-on=any", "-oAcquire::Retries=1", "-opkgCacheFile::Generate=false"];
  const result = await apt.run("apt-get", args, { log, signal, accept: "any" });
  if (result.status === 0) return;
  const cause = complaints(result);
  if (/NO_PUBKEY|not signed|signature|Missing key/i.test(cause)) {
    const hint = "Check the source's `key`. For Debian itself, update the package debian-archive-keyring.";
    throw new GharialError("bad-signature", "an apt source is not signed by its key", { cause, hint });
  }
  const hint = "Check the network, and `mirror`, `sources` and `proxy` in the manifest.";
  throw new GharialError("mirror-unreachable", "cannot fetch the package lists", { cause, hint });
}

/** Like `resolvePackages`, but a package that we add gives way to one for the same job that the manifest brings. */
export async function resolveGivingWay(apt: HostApt, request: Request, context: PlanContext): Promise<DebPackage[]> {
  const without = (unwanted: readonly string[]): Promise<DebPackage[]> =>
    resolvePackages(apt, { ...request, names: request.names.filter((name) => !unwanted.includes(name)) }, context);
  const ours = request.names.filter((name) => JOB_OF_PACKAGE.has(name) && !request.software.install.includes(name));
  try {
    // Two packages for one job conflict, so most systems need only this.
    return await without([]);
  } catch (error) {
    if (!(error instanceof InputErrors) || ours.length === 0) throw error;
    const provided = new Set((await without(ours)).flatMap(({ control }) => namesOf(control)));
    const covered = ours.filter((name) => isCoveredBy(name, provided));
    if (covered.length === 0) throw error;
    return await without(covered);
  }
}

/** Lets apt choose every package of the system, as if on an empty disk. */
export async function resolvePackages(apt: HostApt, request: Request, context: PlanContext): Promise<DebPackage[]> {
  const { log, signal } = context;
  const wanted = [...BASE_SYSTEM, ...request.names, ...request.local.map(({ origin }) => origin)];
  const recommends = request.software.recommends ? "--install-recommends" : "--no-install-recommends";
  using folder = temporaryFolder();
  const preferences = join(folder.path, "preferences");
  writeFileSync(preferences, formatPins(context.held));
  const options = ["--print-uris", "--yes", "--quiet", recommends, `-oDir::Etc::Preferences=${preferences}`];
  const result = await apt.run("apt-get", ["install", ...options, "--", ...wanted], { log, signal, accept: "any" });
  if (result.status !== 0) await explainFailure(apt, request, result, context);

  const downloads = matchAllGroups(result.stdout, /^'(.+)' ([^_\s]+)_(\S+)_\S+ \d+/gm, 3)
    .filter(([, name]) => !request.local.some((deb) => deb.name === name))
    .map(([uri, name, version]) => ({ uri, pin: `${name}=${decodeURIComponent(version)}` }));
  const shown = await apt.run("apt-cache", ["show", ...downloads.map(({ pin }) => pin)], { signal });
  const stanzas = parseStanzas(shown.stdout).filter(isPackageStanza);
  const remote = downloads.map(({ uri, pin }) => {
    const stanza = stanzas.find(
      ({ Package, Version, Filename }) =>
        `${Package}=${Version}` === pin && Filename !== undefined && unescape(uri).endsWith(basename(Filename)),
    );
    if (!stanza?.SHA256) throw new GharialError("bad-archive", `the package lists give no SHA-256 hash for ${pin}`);
    return toPackage(stanza, stanza.SHA256, uri);
  });
  return [...remote, ...request.local].sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function formatPins(held: PlanContext["held"] = {}): string {
  const pins = Object.entries(held);
  return formatStanzas(
    pins.map(([name, version]) => ({ Package: name, Pin: `version ${version}`, "Pin-Priority": "1001" })),
  );
}

async function explainFailure(apt: HostApt, request: Request, failed: RunResult, context: PlanContext): Promise<never> {
  const { document, path, signal } = context;
  const { install, suite, components } = request.software;
  const known = new Set((await apt.run("apt-cache", ["pkgnames"], { signal })).stdout.split("\n"));
  const said = complaints(failed).split("\n");
  throwProblems(
    install.flatMap((wanted, index) => {
      const name = nameOfRequest(wanted);
      const line = said.find((text) => text.includes(`'${name}'`) || text.endsWith(` ${name}`));
      if (line === undefined) return [];
      const place = document.placeOf([...path, "install", index]);
      if (known.has(name)) return new PhrasedProblem(place, phrase("badPackage", { name: wanted }), { cause: line });
      const providers = providersOf(name, failed.stdout);
      if (providers) {
        const hint = phrase("virtualPackage.hint", { providers });
        return new PhrasedProblem(place, phrase("virtualPackage", { name }), { hint });
      }
      const near = nearest(name, known);
      const hint = near
        ? phrase("didYouMean", { name: near })
        : phrase("unknownPackage.hint", { suite, components: components.join(", ") });
      return new PhrasedProblem(place, phrase("unknownPackage", { name }), { hint });
    }),
  );
  const unmet = /unmet dependencies:\n([^]*)/.exec(failed.stdout)?.[1]?.trimEnd();
  const cause = unmet === undefined ? said.join("\n") : `\n${unmet}`;
  throw new InputErrors([new PhrasedProblem(document.placeOf([...path, "install"]), phrase("badPackages"), { cause })]);
}

function providersOf(name: string, output: string): string | undefined {
  const lines = output.split(`Package ${name} is a virtual package provided by:\n`)[1]?.split(/\n(?! )/)[0];
  return lines && [...new Set(lines.match(/(?<=^ +)\S+/gm))].sort().join(", ");
}

/** Packages that the installer adds only to have a job done, and the name that the others for that job provide. */
const JOB_OF_PACKAGE: ReadonlyMap<string, string> = new Map([
  ["systemd-timesyncd", "time-daemon"],
  ["systemd-resolved", "resolvconf"],
  ["sudo", "sudo"],
]);

/** Whether a system that has or provides these names can do without the package `name`. */
export function isCoveredBy(name: string, provided: ReadonlySet<string>): boolean {
  return provided.has(name) || provided.has(JOB_OF_PACKAGE.get(name) ?? name);
}

const RESOLUTION_FORMAT = 1;

/**
 * Spares apt the second or two that it needs to load the lists and resolve, while the question is the last one
 * and the signed release files, which name every list by its hash, are unchanged.
 */
export async function rememberResolution(
  apt: HostApt,
  question: unknown,
  resolve: () => Promise<DebPackage[]>,
): Promise<DebPackage[]> {
  const lists = join(apt.folder, "lists");
  const releases = readdirSync(lists).filter((name) => name.endsWith("Release"));
  const key = JSON.stringify([
    RESOLUTION_FORMAT,
    question,
    releases.sort().map((name) => sha256OfFile(join(lists, name))),
  ]);

  // The first line vouches for both the key and the answer, so damage is only a miss.
  const file = join(apt.folder, "resolution");
  const [seal, remembered] = linesOf(readIfPresent(file));
  if (remembered !== undefined && seal === sha256(key + remembered)) {
    return parseJson(remembered, z.custom<DebPackage[]>(Array.isArray), file);
  }

  const packages = await resolve();
  const answer = JSON.stringify(packages);
  writeFileAtomic(file, `${sha256(key + answer)}\n${answer}`, { sync: false });
  return packages;
}

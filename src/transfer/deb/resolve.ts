import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { unescape } from "node:querystring";
import { GharialError, InputErrors, throwProblems } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import type { RunResult } from "../../base/run.js";
import { nearest } from "../../base/suggest.js";
import { PhrasedProblem, phrase } from "../../dialogue/phrase.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { PlanContext } from "../transfer.js";
import { formatStanzas, namesOf, parseStanzas } from "./control.js";
import { complaints, type HostApt } from "./host-apt.js";
import { type DebPackage, toPackage } from "./package.js";
import { isCoveredBy, JOB_OF_PACKAGE } from "./replaceable.js";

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

  const downloads = [...result.stdout.matchAll(/^'(.+)' ([^_\s]+)_(\S+)_\S+ \d+/gm)]
    .filter(([, , name]) => !request.local.some((deb) => deb.name === name))
    .map(([, uri = "", name = "", version = ""]) => ({ uri, pin: `${name}=${decodeURIComponent(version)}` }));
  const shown = await apt.run("apt-cache", ["show", ...downloads.map(({ pin }) => pin)], { signal });
  const stanzas = parseStanzas(shown.stdout);
  const remote = downloads.map(({ uri, pin }) => {
    const stanza = stanzas.find(
      ({ Package, Version, Filename = "" }) =>
        `${Package ?? ""}=${Version ?? ""}` === pin && unescape(uri).endsWith(basename(Filename)),
    );
    if (!stanza?.SHA256) throw new GharialError("bad-archive", `the package lists give no SHA-256 hash for ${pin}`);
    return toPackage(stanza, uri);
  });
  return [...remote, ...request.local].sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function formatPins(held: PlanContext["held"] = {}): string {
  const pins = Object.entries(held);
  return formatStanzas(
    pins.map(([name, version]) => ({ Package: name, Pin: `version ${version}`, "Pin-Priority": "1001" })),
  );
}

export function nameOf(request: string): string {
  return request.replace(/[=/].*/, "");
}

async function explainFailure(apt: HostApt, request: Request, failed: RunResult, context: PlanContext): Promise<never> {
  const { document, path, signal } = context;
  const { install, suite, components } = request.software;
  const known = new Set((await apt.run("apt-cache", ["pkgnames"], { signal })).stdout.split("\n"));
  const said = complaints(failed).split("\n");
  throwProblems(
    install.flatMap((wanted, index) => {
      const name = nameOf(wanted);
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

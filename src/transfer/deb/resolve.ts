import { writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { GharialError, InputErrors, throwProblems } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import type { RunResult } from "../../base/run.js";
import { didYouMean } from "../../base/suggest.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { PlanContext } from "../transfer.js";
import { formatStanzas, parseStanzas } from "./control.js";
import { complaints, type HostApt } from "./host-apt.js";
import { type DebPackage, toPackage } from "./package.js";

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
        `${Package ?? ""}=${Version ?? ""}` === pin && decodeURIComponent(uri).endsWith(basename(Filename)),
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
      const at = [...path, "install", index];
      if (known.has(name)) return document.problem(at, `cannot install "${wanted}"`, { cause: line });
      const providers = providersOf(name, failed.stdout);
      if (providers) return document.problem(at, `"${name}" is virtual`, { hint: `Choose one of: ${providers}.` });
      const hint = didYouMean(name, known) ?? `It is not in ${suite} (${components.join(", ")}) or any other source.`;
      return document.problem(at, `unknown package "${name}"`, { hint });
    }),
  );
  const unmet = /unmet dependencies:\n([^]*)/.exec(failed.stdout)?.[1]?.trimEnd();
  const cause = unmet === undefined ? said.join("\n") : `\n${unmet}`;
  throw new InputErrors([document.problem([...path, "install"], "these packages cannot be installed", { cause })]);
}

function providersOf(name: string, output: string): string | undefined {
  const lines = output.split(`Package ${name} is a virtual package provided by:\n`)[1]?.split(/\n(?! )/)[0];
  return lines && [...new Set(lines.match(/(?<=^ +)\S+/gm))].sort().join(", ");
}

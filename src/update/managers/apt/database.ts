// Merges dpkg's database, and has dpkg run a package's script again.
import { required } from "../../../base/parse.js";
import type { Tree } from "../../../base/tree.js";
import { namesIn, nodeAt, readablePath, readRawText } from "../../../be/files.js";
import { DPKG_STATUS } from "../../../be/packages.js";
import { formatStanzas, type Stanza } from "../../../transfer/deb/control.js";
import { UNATTENDED } from "../../../transfer/deb/upgrade.js";
import type { Command, Sides, Step } from "../../merge/plan.js";
import { mergeLineSets } from "../../merge/tables.js";
import type { DatabaseMerge, PartialPlan } from "../manager.js";
import { type DpkgPackage, readControlFile, readDpkgStatus } from "./files.js";
import { planAlternatives, planStatOverrides } from "./tables.js";

const TRIGGERS = "/var/lib/dpkg/triggers";
const CONFIGURE = ["dpkg", "--force-hold", "--force-confold", "--force-unsafe-io", "--configure", "--pending"] as const;
/** Judges the installed packages alone, without reading any list or writing any cache. */
const CHECK_DEPENDENCIES = [
  ...["apt-get", "check", "-o", "Dir::Etc::SourceList=/dev/null", "-o", "Dir::Etc::SourceParts=/dev/null"],
  ...["-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache="],
] as const;
/** Runs standard input as a program, which can be in any language. */
const RUN_INPUT = 'script=/run/$0.preinst; cat >"$script"; chmod +x "$script"; exec "$script" "$@" </dev/null';

export function planDatabase(merge: DatabaseMerge): PartialPlan {
  const { after = [], ...plan } = planStatus(merge);
  return { ...plan, after: [...planStatOverrides(merge.sides), ...planAlternatives(merge.settings), ...after] };
}

export function planSettingsOnly(sides: Sides, changes: readonly string[], settings: readonly Step[]): PartialPlan {
  const { update, running } = sides.trees;
  return {
    steps: changes.includes(DPKG_STATUS) ? [planOlderStatus(update, running)] : [],
    after: [...planStatOverrides(sides), ...planAlternatives(settings)],
  };
}

function planStatus(merge: DatabaseMerge): PartialPlan {
  const { kept, reruns } = merge;
  const { trees } = merge.sides;
  const isUnchanged = readRawText(trees.base.root, DPKG_STATUS) === readRawText(trees.running.root, DPKG_STATUS);
  if (isUnchanged && reruns.length === 0) return {};
  const base = readDpkgStatus(trees.base);
  const running = readDpkgStatus(trees.running);
  const update = readDpkgStatus(trees.update);

  const merged = new Map<string, Stanza>();
  for (const name of [...new Set([...update.keys(), ...running.keys()])].sort()) {
    const isUpdated = JSON.stringify(base.get(name)) !== JSON.stringify(update.get(name));
    const stanza = (kept.has(name) || !isUpdated ? running : update).get(name);
    if (stanza) merged.set(name, withHoldOf(stanza, chooseHold(base.get(name), running.get(name), update.get(name))));
  }
  // A package that was installed in place is configured again, since it has not yet met the update's kernel and libraries.
  const inPlace = [...kept].filter((name) => running.has(name) || base.has(name));
  const postinsts = reruns.map((script) => script.package);
  for (const name of new Set([...inPlace, ...postinsts])) {
    const stanza = merged.get(name);
    if (!stanza?.Status?.endsWith(" installed")) continue;
    const status = stanza.Status.replace(/\S+$/, "half-configured");
    merged.set(name, { ...stanza, Status: status, "Config-Version": configuredVersion(running.get(name)) });
  }

  return {
    before: reruns
      .filter(({ name }) => name === "preinst")
      .flatMap((script) => planPreinst(trees.update, script, running, update)),
    steps: [writeStatus(merged), ...(inPlace.length > 0 ? planTriggerFiles(merge.sides) : [])],
    after: [
      ...(inPlace.length > 0 ? checkInPlace(merge.sides, inPlace, new Map([...base, ...running])) : []),
      ...(inPlace.length + reruns.length > 0 ? [configure(merge, inPlace)] : []),
    ],
  };
}

/** An older system's packages, with the holds of today. */
export function planOlderStatus(older: Tree, today: Tree): Step {
  const holds = readDpkgStatus(today);
  const stanzas = [...readDpkgStatus(older)].map(([name, stanza]) => {
    return [name, withHoldOf(stanza, holds.get(name) ?? stanza)] as const;
  });
  return writeStatus(new Map(stanzas));
}

export function writeStatus(stanzas: ReadonlyMap<string, Stanza>): Step {
  const content = `${formatStanzas([...stanzas.values()]).replace(/^Conffiles: $/gm, "Conffiles:")}\n`;
  return { action: "write", path: DPKG_STATUS, content, like: "update" };
}

function isHeld(stanza: Stanza | undefined): boolean {
  return stanza?.Status?.startsWith("hold ") ?? false;
}

function chooseHold(
  base: Stanza | undefined,
  running: Stanza | undefined,
  update: Stanza | undefined,
): Stanza | undefined {
  return isHeld(base) === isHeld(running) ? update : running;
}

function withHoldOf(stanza: Stanza, model: Stanza | undefined): Stanza {
  if (isHeld(stanza) === isHeld(model)) return stanza;
  const lifted = stanza.Status?.endsWith(" config-files") ? "deinstall" : "install";
  return { ...stanza, Status: stanza.Status?.replace(/^\S+/, isHeld(model) ? "hold" : lifted) };
}

/** The version whose data the running system has. dpkg hands it to the scripts. */
function configuredVersion(stanza: Stanza | undefined): string | undefined {
  return stanza?.["Config-Version"] ?? (stanza?.Status?.endsWith(" installed") ? stanza.Version : undefined);
}

/** As in a real upgrade, the new `preinst` runs while the old programs are still there. */
function planPreinst(
  system: Tree,
  { package: name, folders }: DatabaseMerge["reruns"][number],
  running: ReadonlyMap<string, Stanza>,
  update: ReadonlyMap<string, DpkgPackage>,
): Command[] {
  const stanza = update.get(name);
  const input = readControlFile(system, stanza, "preinst");
  if (!stanza || input === "") return [];
  const { Package, Architecture, Version } = stanza;
  const from = configuredVersion(running.get(name));
  const verb = running.get(name)?.Status?.endsWith(" installed") ? "upgrade" : "install";
  const env = {
    ...UNATTENDED,
    DPKG_ADMINDIR: "/var/lib/dpkg",
    DPKG_ROOT: "",
    DPKG_MAINTSCRIPT_NAME: "preinst",
    DPKG_MAINTSCRIPT_PACKAGE: Package,
    DPKG_MAINTSCRIPT_PACKAGE_REFCOUNT: "1",
    DPKG_MAINTSCRIPT_ARCH: Architecture,
  };
  const args = from === undefined ? [verb] : [verb, from, required(Version, `the version of ${name}`)];
  return [{ argv: ["sh", "-ec", RUN_INPUT, Package, ...args], env, input, failure: migrationFailure([name], folders) }];
}

function configure({ reruns }: DatabaseMerge, inPlace: readonly string[]): Command {
  const migrating = reruns.map((script) => script.package);
  const folders = reruns.flatMap((script) => script.folders);
  const failure = reruns.length > 0 ? migrationFailure(migrating, folders) : inPlaceFailure(inPlace);
  return { argv: CONFIGURE, env: UNATTENDED, failure };
}

/** Checks that the packages fit together, and has others look again at the folders in which they have files. */
function checkInPlace(
  { trees }: Sides,
  names: readonly string[],
  stanzas: ReadonlyMap<string, DpkgPackage>,
): Command[] {
  const failure = inPlaceFailure(names);
  const lists = names.flatMap((name) =>
    [trees.base, trees.running].map((system) => readControlFile(system, stanzas.get(name), "list")),
  );
  const interests = readRawText(trees.update.root, `${TRIGGERS}/File`).match(/^\/\S+/gm) ?? [];
  const triggers = [...new Set(interests)].filter((folder) => lists.some((list) => list.includes(`\n${folder}/`)));
  const activate = (trigger: string): Command => ({
    argv: ["dpkg-trigger", "--no-await", readablePath(trigger)],
    failure,
  });
  const hasApt = trees.update.exists("/usr/bin/apt-get");
  return [...(hasApt ? [{ argv: CHECK_DEPENDENCIES, failure }] : []), ...triggers.map(activate)];
}

/** Each of these files lists the packages that are interested in a trigger. */
function planTriggerFiles({ trees: { base, running, update } }: Sides): Step[] {
  const names = namesIn(nodeAt(running.root, TRIGGERS), nodeAt(update.root, TRIGGERS));
  return names.flatMap((name): Step[] => {
    const path = `${TRIGGERS}/${name}`;
    const texts = {
      base: readRawText(base.root, path),
      running: readRawText(running.root, path),
      update: readRawText(update.root, path),
    };
    return texts.base === texts.running
      ? []
      : [{ action: "write", path, content: mergeLineSets(texts), like: "update" }];
  });
}

function migrationFailure(packages: readonly string[], folders: readonly string[]): string {
  const list = (names: readonly string[]): string => [...new Set(names)].join(", ");
  return `${list(packages)} could not migrate the running system's data in ${list(folders.map(readablePath))}`;
}

function inPlaceFailure(packages: readonly string[]): string {
  return `the update must be made again, since it does not fit these packages, which were changed after it: ${packages.join(", ")}`;
}

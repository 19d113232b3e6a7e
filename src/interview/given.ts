// Turns a manifest back into answers. What no field can hold stays in the manifest, and is kept.
import { MiB, parseSize } from "../base/size.js";
import type { Language } from "../dialogue/language.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import type { Network } from "../manifest/schema/network.js";
import type { DebSoftware } from "../manifest/schema/software.js";
import type { DiskSettings, PartitionSettings, Target } from "../manifest/schema/target.js";
import type { DiscoveredDisk } from "../target/discovery/model.js";
import { poolTypeOf, rootPoolOf } from "../target/pools.js";
import { finishedEnvironments } from "../target/roles.js";
import { matchesSelectors } from "../target/select.js";
import { type Answers, EXTRA_TYPES, MOST_EXTRAS, SOFTWARE_SETS, type SoftwareSet } from "./answers.js";
import type { Message } from "./messages/en.js";
import type { Hardware } from "./situation.js";

/** A field takes 2000 characters, and the user must be able to add to it. */
const MOST_PACKAGE_CHARACTERS = 1500;

/** The answers that do not depend on this machine's disks. */
export function answersIn(manifest: Manifest, language: Language<Message>): Partial<Answers> {
  const { name, system } = manifest;
  const [keyboard = "us", variant = ""] = system.keymap.split(/[()]/);
  const [user] = system.users;
  const password = user?.passwordHash ?? "";
  const rootPassword = system.root.passwordHash ?? "";
  return {
    keyboard,
    variant,
    timezone: system.timezone,
    locale: system.locale,
    hostname: system.hostname ?? name.replace(/[^A-Za-z0-9]+/g, "-"),
    password,
    passwordAgain: password,
    rootPassword,
    rootPasswordAgain: rootPassword,
    sshKey: user?.sshKeys[0]?.trim() ?? "",
    ...(user && { userName: user.name, fullName: user.description ?? "", sudo: user.sudo !== false }),
    ...targetAnswers(manifest.target, language),
    ...networkAnswers(system.network),
    ...softwareAnswers(manifest),
  };
}

/** The pool and the disks that the manifest means, once the disks are known. What is not found stays unchosen. */
export function answersOnDisks(target: Target, hardware: Hardware): Partial<Answers> {
  const existing = existingPoolIn(target);
  if (existing !== undefined) {
    const [only, ...others] = hardware.pools.filter(
      (pool) => pool.name === existing && finishedEnvironments(pool).length > 0,
    );
    return { mode: only && others.length === 0 ? only.uuid : "" };
  }
  const layout = layoutIn(target);
  if (layout === "given" || target.disks.length === 0) return {};
  const disks = disksMeantBy(target, hardware);
  if (layout === "mirror") return { mirror: disks.map(({ path }) => path) };
  const [disk] = disks;
  const isThere = ({ number }: PartitionSettings): boolean => !!disk?.partitions.some((one) => one.number === number);
  const deleted = (target.disks[0]?.partitions ?? []).filter(({ action }) => action === "delete").filter(isThere);
  return { disk: disk?.path ?? "", deleted: deleted.map(({ number }) => String(number)) };
}

/** As in an unattended install, each disk that the command line names stands for one of the manifest's. */
export function disksMeantBy(target: Target, { disks, areNamed }: Hardware): DiscoveredDisk[] {
  if (areNamed && disks.length === target.disks.length) return [...disks];
  const found = target.disks.flatMap((settings) => {
    const matching = disks.filter((disk) => matchesSelectors(settings, disk));
    return matching.length === 1 ? matching : [];
  });
  return [...new Set(found)];
}

/** The name of the existing pool that the manifest installs into, if it does. */
export function existingPoolIn(target: Target): string | undefined {
  const root = rootPoolOf(target);
  return root?.action === "existing" ? root.name : undefined;
}

/** The layout of the disks page that says what `target` says, or else `given`. */
export function layoutIn(target: Target): Answers["layout"] {
  const { disks, pools } = target;
  const [disk] = disks;
  if (existingPoolIn(target) !== undefined) return "whole";
  if (pools.some(({ action, vdevs }) => pools.length > 1 || action !== "create" || vdevs.length > 0)) return "given";
  if (!disk) return "whole";
  if (!disks.every(namesOneDisk)) return "given";
  if (disks.every(({ wipe, partitions }) => wipe && partitions.length === 0))
    return disks.length > 1 ? "mirror" : "whole";
  if (disks.length > 1 || disk.wipe) return "given";
  return disk.partitions.length === 0 ? "free" : fitsEditor(disk) ? "edit" : "given";
}

/** The packages of an entry that are too many for their field. They stay, whatever the answers. */
export function unlistedPackages(entry: DebSoftware): string[] {
  const others = otherPackages(entry);
  return others.filter((_, index) => index >= countListed(others));
}

function namesOneDisk({
  serial,
  name,
  wipe: _wipe,
  partitions: _partitions,
  pool: _pool,
  ...rest
}: DiskSettings): boolean {
  return (serial ?? name) !== undefined && Object.keys(rest).length === 0;
}

/** Some partitions are deleted, then comes the system's, and then the extra ones. */
function fitsEditor({ partitions, pool }: DiskSettings): boolean {
  const [root, ...extras] = partitions.filter(({ action }) => action !== "delete");
  const isSize = (size?: string): boolean => size !== undefined && (parseSize(size) ?? NaN) % MiB === 0;
  const isPlain = ({ action, number, start, force }: PartitionSettings): boolean =>
    action === "create" && number === undefined && start === undefined && !force;
  const isExtra = (one: PartitionSettings): boolean =>
    isPlain(one) && isSize(one.size) && EXTRA_TYPES.some((type) => type === one.type);
  if (pool !== undefined || !root || !isPlain(root) || root.type !== undefined) return false;
  const hasSize = root.size === undefined || root.size === "rest" || isSize(root.size);
  return hasSize && extras.length <= MOST_EXTRAS && extras.every(isExtra);
}

function targetAnswers(target: Target, language: Language<Message>): Partial<Answers> {
  const layout = layoutIn(target);
  const pool = rootPoolOf(target);
  const partitions = layout === "edit" ? (target.disks[0]?.partitions ?? []) : [];
  const [root, ...extras] = partitions.filter(({ action }) => action !== "delete");
  const typed = (size?: string): string => {
    const bytes = size === undefined ? undefined : parseSize(size);
    if (bytes === undefined) return "";
    // The short form is rounded, and would change the size.
    return language.parseSize(language.size(bytes)) === bytes ? language.size(bytes) : `${Math.ceil(bytes / MiB)} MiB`;
  };
  return {
    layout,
    poolType: pool ? poolTypeOf(pool) : "btrfs",
    encrypt: !!pool?.encryption,
    rootSize: typed(root?.size),
    swapSize: target.swap === "off" ? "0" : typed(target.swap),
    extraSizes: extras.map(({ size }) => typed(size)),
    extraTypes: extras.map(({ type = "linux" }) => type),
  };
}

function networkAnswers({ interfaces, dns }: Network): Partial<Answers> {
  const [first, ...others] = interfaces;
  if (!first) return { addressing: "none" };
  const { name: card = "", addresses, routes, ...rest } = first;
  const isPlain = others.length === 0 && Object.keys(rest).length === 0;
  if (!isPlain || routes.some(({ to, via, metric }) => to !== "default" || !via || metric !== undefined)) {
    return { addressing: "given" };
  }
  if (addresses.length === 0) return { addressing: dns.length + routes.length > 0 || card ? "given" : "dhcp" };
  const gateway = routes.map(({ via }) => via).join(" ");
  return { addressing: "static", card, address: addresses.join(" "), gateway, dns: dns.join(" ") };
}

function softwareAnswers({ software: [first], proxy = "" }: Manifest): Partial<Answers> {
  if (!first) return { proxy };
  if (first.type !== "deb") return { proxy, source: first.type === "live" ? "live" : "given", sets: [] };
  const others = otherPackages(first);
  return {
    source: first.suite,
    sets: setsIn(first),
    packages: others.slice(0, countListed(others)).join(" "),
    archive: first.mirror ?? "",
    proxy: first.proxy ?? proxy,
  };
}

function setsIn({ install }: DebSoftware): SoftwareSet[] {
  const names = Object.keys(SOFTWARE_SETS) as SoftwareSet[];
  return names.filter((set) => SOFTWARE_SETS[set].every((name) => install.includes(name)));
}

function otherPackages(entry: DebSoftware): string[] {
  const inSets: string[] = setsIn(entry).flatMap((set) => SOFTWARE_SETS[set]);
  return entry.install.filter((name) => !inSets.includes(name));
}

function countListed(packages: readonly string[]): number {
  let characters = 0;
  const first = packages.findIndex((name) => (characters += name.length + 1) > MOST_PACKAGE_CHARACTERS);
  return first < 0 ? packages.length : first;
}

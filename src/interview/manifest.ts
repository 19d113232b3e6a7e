// Turns answers into the manifest that the install then follows.
import type { InputError } from "../base/errors.js";
import { required } from "../base/parse.js";
import { MiB } from "../base/size.js";
import type { ManifestDocument } from "../manifest/document.js";
import { formatYaml } from "../manifest/format.js";
import { inspectSource } from "../manifest/load.js";
import type { ManifestInput } from "../manifest/schema/manifest.js";
import type { DebSoftware } from "../manifest/schema/software.js";
import { readYaml } from "../manifest/yaml.js";
import { BACKENDS } from "../storage/backends.js";
import type { DiscoveredDisk, DiscoveredPool } from "../target/discovery/model.js";
import { diskSpecs, rootPoolOf } from "../target/pools.js";
import { type Answers, itemsOf, SOFTWARE_SETS } from "./answers.js";
import { existingPoolIn, layoutIn, unlistedPackages } from "./given.js";
import { hardwareOf, type Situation } from "./situation.js";

type Part<Key extends keyof ManifestInput> = NonNullable<ManifestInput[Key]>;

export interface Draft {
  /** The manifest, without the parts that still have mistakes. */
  readonly document: ManifestDocument;
  readonly problems: readonly InputError[];
  readonly notices: readonly InputError[];
}

/** One page asks for its draft several times, and a given manifest may be large. */
const drafts = new WeakMap<Situation, Draft>();

export function draftManifest(situation: Situation): Draft {
  const draft = drafts.get(situation) ?? makeDraft(situation);
  drafts.set(situation, draft);
  return draft;
}

function makeDraft(situation: Situation): Draft {
  const { answers, given } = situation;
  return draftOf(given?.file ?? "install.yaml", {
    name: "debian",
    ...given?.manifest,
    proxy:
      debianOf(situation)?.proxy !== undefined && answers.source !== "live"
        ? given?.manifest.proxy
        : answers.proxy || undefined,
    target: targetOf(situation),
    software: softwareOf(situation),
    system: systemOf(situation),
  });
}

/** Reads plain data as if it were the manifest `file`. */
export function draftOf(file: string, manifest: object): Draft {
  const { document, ...findings } = inspectSource(file, readYaml(file, { text: formatYaml(manifest), lossy: false }));
  return { ...findings, document: required(document, "the manifest of a draft") };
}

export function keymapOf({ keyboard, variant }: Answers): string {
  return variant === "" ? keyboard : `${keyboard}(${variant})`;
}

export function chosenExistingPool(situation: Situation): DiscoveredPool | undefined {
  return hardwareOf(situation).pools.find(({ uuid }) => uuid === situation.answers.mode);
}

/** Whether the given manifest's target stands as it is, since the pages cannot say what it says. */
export function followsGivenTarget(situation: Situation): boolean {
  const { answers, given } = situation;
  const old = chosenExistingPool(situation);
  if (!given) return false;
  const { target } = given.manifest;
  if (!old) return answers.layout === "given";
  return existingPoolIn(target) === old.name && (target.pools.length > 1 || target.disks.length > 0);
}

/** The disks that the user chose. There are none if the given manifest's own selectors choose. */
export function chosenDisks(situation: Situation): DiscoveredDisk[] {
  const { answers, given } = situation;
  const { disks, areNamed } = hardwareOf(situation);
  if (given && followsGivenTarget(situation)) {
    const { target } = given.manifest;
    const spare = disks.length - diskSpecs(target).length;
    // As in an unattended install, further disks may hold the pools that are there, or join the new one.
    const takesSpare = target.disks.length === 0 || target.pools.some(({ action }) => action !== "create");
    return areNamed && (spare === 0 || (spare > 0 && takesSpare)) ? [...disks] : [];
  }
  const members = chosenExistingPool(situation)?.members.map((member) => member.disk);
  const paths = members ?? (answers.layout === "mirror" ? answers.mirror : [answers.disk]);
  return disks.filter(({ path }) => paths.includes(path));
}

/** The given manifest's Debian system, if it has one. */
export function debianOf({ given }: Situation): DebSoftware | undefined {
  const first = given?.manifest.software[0];
  return first?.type === "deb" ? first : undefined;
}

export function needsPassphrase(situation: Situation): boolean {
  const { given } = situation;
  const pools = given?.manifest.target.pools ?? [];
  if (followsGivenTarget(situation)) return pools.some(({ encryption }) => encryption && !encryption.passphraseFile);
  return isEncrypted(situation) && !(given && rootPoolOf(given.manifest.target)?.encryption?.passphraseFile);
}

function isEncrypted(situation: Situation): boolean {
  const { encrypt, mode } = situation.answers;
  if (mode === "fresh") return encrypt;
  // LUKS shows from outside. Whether ZFS encrypts, only the user can say.
  const old = chosenExistingPool(situation);
  return old !== undefined && (old.encrypted === true || (encrypt && BACKENDS[old.type].canEncrypt === true));
}

function targetOf(situation: Situation): Part<"target"> {
  const { answers, given, language } = situation;
  const { layout, poolType: type } = answers;
  const inherited = given && rootPoolOf(given.manifest.target);
  const encryption = isEncrypted(situation) ? (inherited?.encryption ?? {}) : undefined;
  const old = chosenExistingPool(situation);
  if (given && followsGivenTarget(situation)) return given.manifest.target;
  if (old) {
    const kept = given && existingPoolIn(given.manifest.target) === old.name ? inherited : undefined;
    return { pools: [{ ...kept, name: old.name, type: old.type, action: "existing", encryption }] };
  }

  const pool = { name: "rpool", ...inherited, action: "create" as const, vdevs: [], type, encryption };
  const sizeOf = (text: string): string | undefined => {
    const bytes = language.parseSize(text);
    return bytes === undefined ? undefined : `${Math.ceil(bytes / MiB)}M`;
  };
  const edited = [
    ...answers.deleted.map((number) => ({ number: Number(number), action: "delete" as const })),
    { size: sizeOf(answers.rootSize), pool: pool.name },
    ...answers.extraSizes.map((size, index) => ({ size: sizeOf(size), type: answers.extraTypes[index] })),
  ];
  const disks = chosenDisks(situation).map((disk) => ({
    ...selectorOf(disk, hardwareOf(situation).disks),
    ...(layout === "edit" ? { partitions: edited } : { wipe: layout !== "free", pool: pool.name }),
  }));
  const typedSwap = isZero(answers.swapSize) ? "off" : sizeOf(answers.swapSize);
  // A size that came from the editor goes with the editor, as it would have before the answers were saved.
  const givenSwap = given && layoutIn(given.manifest.target) !== "edit" ? given.manifest.target.swap : undefined;
  return { ...given?.manifest.target, disks, pools: [pool], swap: layout === "edit" ? typedSwap : givenSwap };
}

export function isZero(size: string): boolean {
  return /^0 *[a-z]*$/i.test(size.trim());
}

/** A device's name can change from one boot to the next, so it is the last resort. */
function selectorOf(
  { serial, path }: DiscoveredDisk,
  all: readonly DiscoveredDisk[],
): { serial: string } | { name: string } {
  const isTelling =
    serial !== undefined && /^[ -~]+$/.test(serial) && all.filter((one) => one.serial === serial).length === 1;
  return isTelling ? { serial } : { name: path };
}

function softwareOf(situation: Situation): Part<"software"> {
  const { answers, given } = situation;
  const { source, sets, packages, archive, proxy, sshKey } = answers;
  const entries = given?.manifest.software ?? [];
  if (source === "given") return entries;
  // The entries after a system of another kind are made for that system.
  const additions = entries[0]?.type === "deb" || entries[0]?.type === "live" ? entries.slice(1) : [];
  if (source === "live") return [entries[0]?.type === "live" ? entries[0] : { type: "live" }, ...additions];
  const old = debianOf(situation);
  const wanted = new Set([
    ...sets.flatMap((set) => SOFTWARE_SETS[set]),
    ...itemsOf(packages),
    ...(old ? unlistedPackages(old) : []),
    ...(sshKey ? SOFTWARE_SETS.ssh : []),
  ]);
  const components = [...(old?.components ?? ["main"]), ...(sets.includes("firmware") ? ["non-free-firmware"] : [])];
  const mirror = archive || undefined;
  const debian = {
    ...old,
    type: "deb" as const,
    suite: source,
    install: [...new Set([...(old?.install ?? []).filter((name) => wanted.has(name)), ...wanted])],
    components: [...new Set(components)],
    mirror,
    mirrorKey: mirror === old?.mirror ? old?.mirrorKey : undefined,
    proxy: old?.proxy === undefined ? undefined : proxy || undefined,
  };
  return [debian, ...additions];
}

function systemOf(situation: Situation): Part<"system"> {
  const { answers, given } = situation;
  const { hostname, timezone, locale, userName, fullName, sshKey, password, rootPassword } = answers;
  const old = given?.manifest.system;
  const [first, ...others] = old?.users ?? [];
  const user = {
    ...first,
    name: userName,
    description: fullName || undefined,
    passwordHash: password || undefined,
    sudo: answers.sudo && (first?.sudo || true),
    sshKeys: [...(sshKey ? [sshKey] : []), ...(first?.sshKeys.slice(1) ?? [])],
  };
  return {
    ...old,
    hostname,
    timezone,
    locale,
    keymap: keymapOf(answers),
    network: networkOf(situation),
    root: { ...old?.root, passwordHash: rootPassword || undefined },
    users: [...(userName ? [user] : []), ...others],
  };
}

function networkOf({ answers, given }: Situation): Part<"system">["network"] {
  const { addressing, card, address, gateway, dns } = answers;
  const old = given?.manifest.system.network;
  if (addressing === "given") return old;
  if (addressing !== "static") return { search: old?.search, interfaces: addressing === "dhcp" ? [{}] : [] };
  const routes = itemsOf(gateway).map((via) => ({ to: "default", via }));
  const interfaces = [{ name: card || undefined, addresses: itemsOf(address), routes }];
  return { search: old?.search, dns: itemsOf(dns), interfaces };
}

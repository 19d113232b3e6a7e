// Turns answers into the manifest that the install then follows.
import type { InputError } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { formatYaml } from "../../manifest/format.js";
import { inspectSource } from "../../manifest/load.js";
import type { ManifestInput } from "../../manifest/schema/manifest.js";
import { readYaml } from "../../manifest/yaml.js";
import type { DiscoveredDisk, DiscoveredPool } from "../../target/discovery/model.js";
import { rootPoolOf } from "../../target/pools.js";
import { type Answers, itemsOf, SOFTWARE_SETS } from "./answers.js";
import { hardwareOf, type Situation } from "./situation.js";

type Part<Key extends keyof ManifestInput> = NonNullable<ManifestInput[Key]>;

export interface Draft {
  /** Without whatever is still mistaken. */
  readonly document: ManifestDocument;
  readonly problems: readonly InputError[];
}

export function draftManifest(situation: Situation): Draft {
  const { answers, given } = situation;
  const text = formatYaml({
    name: "debian",
    ...given?.manifest,
    proxy: answers.proxy || undefined,
    target: targetOf(situation),
    software: softwareOf(situation),
    system: systemOf(situation),
  });
  const file = given?.file ?? "install.yaml";
  const { document, problems } = inspectSource(file, readYaml(file, { text, lossy: false }));
  if (!document) throw new Error("a draft has a name and software");
  return { document, problems };
}

export function keymapOf({ keyboard, variant }: Answers): string {
  return variant === "" ? keyboard : `${keyboard}(${variant})`;
}

export function poolToUpgrade(situation: Situation): DiscoveredPool | undefined {
  return hardwareOf(situation).pools.find(({ uuid }) => uuid === situation.answers.mode);
}

/** None, where the given manifest's own selectors choose. */
export function chosenDisks(situation: Situation): DiscoveredDisk[] {
  const { layout, disk, mirror } = situation.answers;
  const members = poolToUpgrade(situation)?.members.map((member) => member.disk);
  const paths = members ?? (layout === "given" ? [] : layout === "mirror" ? mirror : [disk]);
  return hardwareOf(situation).disks.filter(({ path }) => paths.includes(path));
}

export function needsPassphrase(situation: Situation): boolean {
  const { answers, given } = situation;
  const pools = given?.manifest.target.pools ?? [];
  if (answers.mode === "fresh" && answers.layout === "given")
    return pools.some(({ encryption }) => encryption && !encryption.passphraseFile);
  return isEncrypted(situation) && !(given && rootPoolOf(given.manifest.target)?.encryption?.passphraseFile);
}

function isEncrypted(situation: Situation): boolean {
  const { encrypt, mode, poolType } = situation.answers;
  return encrypt && (mode === "fresh" ? poolType : poolToUpgrade(situation)?.type) === "zfs";
}

function targetOf(situation: Situation): Part<"target"> {
  const { answers, given, language } = situation;
  const { layout, poolType: type } = answers;
  const inherited = given && rootPoolOf(given.manifest.target);
  const encryption = isEncrypted(situation) ? (inherited?.encryption ?? {}) : undefined;
  const old = poolToUpgrade(situation);
  if (old) return { pools: [{ name: old.name, type: old.type, action: "existing", encryption }] };
  if (layout === "given") return given?.manifest.target ?? {};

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
  const swap = layout !== "edit" ? undefined : isZero(answers.swapSize) ? "off" : sizeOf(answers.swapSize);
  return { ...given?.manifest.target, disks, pools: [pool], ...(swap !== undefined && { swap }) };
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

function softwareOf({ answers, given }: Situation): Part<"software"> {
  const { source, sets, packages, archive, sshKey } = answers;
  if (source === "live") return [{ type: "live" }];
  const wanted = [
    ...sets.flatMap((set) => SOFTWARE_SETS[set]),
    ...itemsOf(packages),
    ...(sshKey ? SOFTWARE_SETS.ssh : []),
  ];
  const entries =
    source === "given"
      ? (given?.manifest.software ?? [])
      : [{ type: "deb" as const, suite: source, mirror: archive || undefined, install: [], components: ["main"] }];
  const first = entries.at(0);
  if (first?.type !== "deb") return entries;
  const components = [...new Set([...first.components, ...(sets.includes("firmware") ? ["non-free-firmware"] : [])])];
  return [{ ...first, components, install: [...new Set([...first.install, ...wanted])] }, ...entries.slice(1)];
}

function systemOf(situation: Situation): Part<"system"> {
  const { answers, given } = situation;
  const { hostname, timezone, locale, userName, fullName, sshKey, password, rootPassword } = answers;
  const old = given?.manifest.system;
  const [first, ...others] = old?.users ?? [];
  const user = {
    ...first,
    ...{ name: userName, description: fullName || undefined, passwordHash: password || undefined },
    sudo: answers.sudo && (first?.sudo || true),
    sshKeys: [...(sshKey ? [sshKey] : []), ...(first?.sshKeys.slice(1) ?? [])],
  };
  return {
    ...old,
    ...{ hostname, timezone, locale, keymap: keymapOf(answers), network: networkOf(situation) },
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

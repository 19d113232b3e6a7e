// Swap and dump partitions, and the settings that name them. A new partition gets new ids: with the old ones, a
// machine could swap to the disk of another, or resume from it.
import { existsSync, readdirSync, statSync } from "node:fs";
import * as z from "zod/mini";
import { unlessMissing } from "../base/errors.js";
import { linesOf, type NonEmpty } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import { readAt, readString, readUuid } from "../block/bytes.js";
import { CIPHER } from "../block/luks/cryptsetup.js";
import { type FstabEntry, formatFstabEntry } from "../block/mounts.js";
import type { Disk } from "../block/stack.js";
import type { Partition } from "../block/table.js";
import { fieldsOf, readFstab, writeFstab } from "./fstab.js";

export const RESERVE_ROLES = ["swap", "dump"] as const;

const ID = z.string().check(z.regex(/^[\da-f-]+$/));

/** As the header of a backup or an export lists one. */
export const RESERVE = z.object({
  role: z.enum(RESERVE_ROLES),
  /** In bytes. */
  size: z.int().check(z.positive()),
  /** As in `PARTUUID=`. */
  partition: ID,
  /** As in `UUID=`, if that is known. */
  uuid: z.optional(ID),
});

export type Reserve = z.infer<typeof RESERVE>;

type Named = Pick<Reserve, "role" | "partition" | "uuid">;

export interface ReserveChange {
  /** Those that the system no longer has. Each is followed by the next new one of its role, if there is one. */
  readonly gone: readonly Reserve[];
  readonly made: readonly Reserve[];
  /** Those on the other disks of a mirror. */
  readonly staying?: readonly Reserve[];
}

const DUMP_FOLDER = "/var/crash";
/** The unit makes it at the first boot, so that each machine from one image has its own. */
const DUMP_KEY = "/etc/gharial/keys/dump";
const DUMP_KEY_UNIT = "gharial-dump-key.service";
const INITRAMFS = "/etc/initramfs-tools";
const RESUME = /^(\s*RESUME=)["']?([^"'\s#]*)["']?/gm;

/** Those that Gharial made, and any other swap partition that the system's fstab names. */
export function reservesOn(disk: Disk, system: Tree): Reserve[] {
  const lines = readFstab(system).map(fieldsOf);
  return disk.partitions.flatMap((partition) => {
    const ids = { partition: partition.uuid, uuid: contentUuid(disk, partition) };
    const line = lines.find(([source]) => !source.startsWith("#") && names(source, ids));
    const role = RESERVE_ROLES.find((one) => partition.name === `gharial-${one}`) ?? (line && roleOf(line));
    return role ? [{ role, size: partition.size, ...ids }] : [];
  });
}

/** For a disk that cannot be looked at: the lines that the installer wrote tell which reserves it had. */
export function reservesInFstab(system: Tree): Reserve[] {
  return readFstab(system).flatMap((line) => {
    const fields = fieldsOf(line);
    const [source, , , options] = fields;
    const partition = /^(?:PARTUUID=|\/dev\/mapper\/(?:swap|dump)-)(.+)/.exec(source)?.[1];
    const role = options?.includes("x-systemd.device-timeout=") ? roleOf(fields) : undefined;
    return role && partition !== undefined ? [{ role, size: 0, partition }] : [];
  });
}

export function isOnThisMachine({ partition }: Reserve): boolean {
  return existsSync(`/dev/disk/by-partuuid/${partition}`);
}

/** Brings the fstab, the crypttab and the resume device into line. Returns the system's new kernel arguments. */
export function repointReserves(system: Tree, change: ReserveChange, kernelArguments: readonly string[]): string[] {
  const heirs = pairUp(change);
  const resume = repointResume(system, change, heirs, kernelArguments);
  const repoint = (line: string): string[] => {
    const old = change.gone.find((reserve) => names(line, reserve));
    if (!old || /^\s*#/.test(line)) return [line];
    const heir = heirs.get(old);
    return heir ? [withIdsOf(heir, line, old)] : [];
  };
  for (const table of ["/etc/fstab", "/etc/crypttab"]) {
    rewrite(system, table, (text) => text.split("\n").flatMap(repoint).join("\n"));
  }
  return resume;
}

/** Adds a line for each partition that neither the fstab nor the crypttab names. */
export function addReserves(system: Tree, made: readonly Named[], { encrypted = false } = {}): void {
  const lines = readFstab(system);
  const crypttab = linesOf(system.read("/etc/crypttab"));
  const added = made.filter((reserve) => !names([...lines, ...crypttab].join("\n"), reserve));
  if (added.length === 0) return;
  writeFstab(system, [...lines, ...added.map((reserve) => formatFstabEntry(reserveEntry(reserve, encrypted)))]);
  if (encrypted)
    system.write("/etc/crypttab", [...crypttab, ...added.map(crypttabLine), ""].join("\n"), { sync: true });
  if (!added.some(({ role }) => role === "dump")) return;
  system.makeFolder(DUMP_FOLDER);
  if (encrypted)
    system.symlink(
      `/etc/systemd/system/cryptsetup.target.wants/${DUMP_KEY_UNIT}`,
      `/usr/lib/systemd/system/${DUMP_KEY_UNIT}`,
    );
}

/** With `nofail`, since one half of a mirror must boot without the other's swap. */
function reserveEntry({ role, partition }: Named, encrypted: boolean): FstabEntry {
  const source = encrypted ? `/dev/mapper/${role}-${partition}` : `PARTUUID=${partition}`;
  const place = role === "swap" ? { mountpoint: "none", type: "swap" } : { mountpoint: DUMP_FOLDER, type: "ext4" };
  return { source, ...place, options: ["nofail", `x-systemd.device-timeout=${encrypted ? 90 : 30}`] };
}

/** Swap gets a new key at each boot. Dumps keep theirs in the encrypted pool, and `tmp` formats only what is blank. */
function crypttabLine({ role, partition }: Named): string {
  const [key, use] = role === "swap" ? ["/dev/urandom", "swap"] : [DUMP_KEY, "tmp=ext4"];
  const options = ["plain", use, `cipher=${CIPHER}`, "size=512", "nofail", "x-systemd.device-timeout=30"];
  return `${role}-${partition} PARTUUID=${partition} ${key} ${options.join()}`;
}

/** The initramfs has the old device built in. A kernel argument overrides that, so no initramfs need be rebuilt. */
function repointResume(
  system: Tree,
  { gone, made, staying = [] }: ReserveChange,
  heirs: ReadonlyMap<Reserve, Reserve>,
  kernelArguments: readonly string[],
): string[] {
  const swaps = gone.filter(({ role }) => role === "swap");
  const hasForeignSwap = readFstab(system)
    .map(fieldsOf)
    .some((fields) => roleOf(fields) === "swap" && ![...swaps, ...staying].some((swap) => names(fields[0], swap)));
  const meantBy = (device: string): Reserve | undefined => {
    const named = swaps.find((swap) => names(device, swap));
    if (named || hasForeignSwap || staying.some((swap) => names(device, swap))) return named;
    // With `auto`, initramfs-tools has built in a swap partition that was in use.
    return swaps.find(({ uuid }) => isAutomatic(device) || (uuid === undefined && device.startsWith("UUID=")));
  };
  const successorOf = (device: string): string | undefined => {
    const old = meantBy(device);
    if (!old) return undefined;
    const heir = heirs.get(old) ?? [...made, ...staying].find(({ role }) => role === "swap");
    if (!heir) return "none";
    return heir.uuid === undefined || device.startsWith("PARTUUID=")
      ? `PARTUUID=${heir.partition}`
      : `UUID=${heir.uuid}`;
  };

  let setting = system.exists(INITRAMFS) ? "auto" : "none";
  for (const path of initramfsSettings(system)) {
    rewrite(system, path, (text) =>
      text.replace(RESUME, (line, lead: string, device: string) => {
        setting = device;
        const successor = isAutomatic(device) ? undefined : successorOf(device);
        return successor === undefined ? line : lead + successor;
      }),
    );
  }
  const isResume = (word: string): boolean => word.startsWith("resume=");
  const successor = successorOf(kernelArguments.findLast(isResume)?.slice("resume=".length) ?? setting);
  if (successor === undefined || kernelArguments.includes("noresume")) return [...kernelArguments];
  return [
    ...kernelArguments.filter((word) => !isResume(word)),
    successor === "none" ? "noresume" : `resume=${successor}`,
  ];
}

function isAutomatic(resume: string): boolean {
  return resume === "auto" || resume === "";
}

/** In the order in which they are read. */
function initramfsSettings(system: Tree): string[] {
  const entries =
    unlessMissing(() => readdirSync(system.resolve(`${INITRAMFS}/conf.d`), { withFileTypes: true })) ?? [];
  const files = entries.filter((entry) => entry.isFile()).map(({ name }) => `${INITRAMFS}/conf.d/${name}`);
  return [`${INITRAMFS}/initramfs.conf`, ...files.sort()];
}

function pairUp({ gone, made }: ReserveChange): Map<Reserve, Reserve> {
  const heirs = new Map<Reserve, Reserve>();
  for (const role of RESERVE_ROLES) {
    const waiting = made.filter((reserve) => reserve.role === role);
    for (const old of gone.filter((reserve) => reserve.role === role)) {
      const heir = waiting.shift();
      if (heir) heirs.set(old, heir);
    }
  }
  return heirs;
}

/** The uuid of the swap space or the ext4 file system in a partition. */
export function contentUuid({ path }: Pick<Disk, "path">, { offset }: Pick<Partition, "offset">): string | undefined {
  const start = readAt(path, offset, 4096);
  // A hibernated system has put its own signature in place of swap's.
  if (["SWAPSPACE2", "S1SUSPEND"].includes(readString(start, 4086, 10))) return readUuid(start, 0x40c);
  return start.readUInt16LE(0x438) === 0xef53 ? readUuid(start, 0x468) : undefined;
}

function roleOf([source, mountpoint, type]: NonEmpty<string>): Reserve["role"] | undefined {
  if (source.startsWith("#")) return undefined;
  if (type === "swap") return "swap";
  return mountpoint === DUMP_FOLDER && type === "ext4" ? "dump" : undefined;
}

/** In any spelling: `UUID=`, `PARTUUID=` or a link under `/dev/disk`. */
function names(text: string, { partition, uuid }: Pick<Reserve, "partition" | "uuid">): boolean {
  return [partition, uuid].some((id) => id !== undefined && text.toLowerCase().includes(id.toLowerCase()));
}

function withIdsOf(heir: Reserve, text: string, old: Reserve): string {
  const replace = (within: string, from?: string, to?: string): string =>
    from === undefined || to === undefined ? within : within.replace(new RegExp(from.replace(/\W/g, "."), "gi"), to);
  return replace(replace(text, old.partition, heir.partition), old.uuid, heir.uuid);
}

function rewrite(system: Tree, path: string, change: (text: string) => string): void {
  const before = system.read(path);
  const after = before === undefined ? undefined : change(before);
  if (after === undefined || after === before) return;
  system.writeThrough(path, after, { mode: statSync(system.resolve(path)).mode & 0o7777, sync: true });
}

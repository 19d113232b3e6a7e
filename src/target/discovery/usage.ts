import { readlinkSync, realpathSync } from "node:fs";
import { basename } from "node:path";
import { readIfPresent } from "../../base/files.js";
import { parentOfServed } from "../../block/luks/served.js";
import { type MountEntry, readMounts, readSwaps } from "../../block/mounts.js";
import { BACKENDS, poolTypeWithSignature } from "../../storage/backends.js";
import type { Content, Use } from "./model.js";
import { attempt, attribute, holdersOf, listFolder } from "./sysfs.js";

/** Where a running system, installed or live, has the files that it was started from. */
const SYSTEM_MOUNTS = /^\/(|boot|boot\/efi|boot\/pool|efi|usr|cdrom|run\/live\/medium|run\/initramfs\/.*)$/;
const EMULATORS = /^(qemu|kvm|firecracker|cloud-hyperviso|crosvm|VBox|vmware-vmx)/;

/** Who uses which device or file, gathered once so that each further disk costs nothing. */
export class Usage {
  readonly #uses = new Map<string | undefined, Use[]>();

  constructor() {
    const mounts = readMounts();
    for (const { source, mountpoint } of mounts) this.#note(source, "mounted", mountpoint);
    for (const { path } of readSwaps()) this.#note(path, "swap", path);
    this.#noteRoot(mounts);
    this.#notePools();
    this.#noteVirtualMachines();
    for (const loop of listFolder("/sys/block")) {
      this.#note(attribute(loop, "loop/backing_file"), "loop", `/dev/${loop}`);
      this.#note(parentOfServed(`/sys/block/${loop}`), "mapped", `/dev/${loop}`);
    }
  }

  of(device: string): Use[] {
    const own = this.#uses.get(`/dev/${device}`) ?? [];
    const holders = holdersOf(device).map((name): Use => ({ reason: "mapped", detail: nameOfHolder(name) }));
    const backing = this.#uses.get(attribute(device, "loop/backing_file")) ?? [];
    const guests = backing.filter(({ reason }) => reason === "virtual-machine");
    // A pool has many mounts, and the first says enough.
    const mounted = own.find(({ reason }) => reason === "mounted");
    const others = own.filter(({ reason }) => reason !== "mounted" && !(mounted && reason === "pool"));
    return [...(mounted ? [mounted] : []), ...others, ...holders, ...guests];
  }

  /** Also through RAID, LVM and encryption. */
  holdsRunningSystem(device: string): boolean {
    const uses = this.#uses.get(`/dev/${device}`) ?? [];
    const direct = uses.some(({ reason, detail }) => reason === "mounted" && SYSTEM_MOUNTS.test(detail));
    return direct || holdersOf(device).some((holder) => this.holdsRunningSystem(holder));
  }

  #note(path: string | undefined, reason: Use["reason"], detail: string): void {
    if (!path?.startsWith("/")) return;
    const device = path.startsWith("/dev/") ? attempt(() => realpathSync(path)) : path;
    if (device) this.#uses.set(device, [...(this.#uses.get(device) ?? []), { reason, detail }]);
  }

  /** The mount table may call it /dev/root, which does not exist. */
  #noteRoot(mounts: readonly MountEntry[]): void {
    const root = mounts.find(({ mountpoint }) => mountpoint === "/");
    const folder = root && attempt(() => realpathSync(`/sys/dev/block/${root.device}`));
    if (folder) this.#note(`/dev/${basename(folder)}`, "mounted", "/");
  }

  /** The mount table names only one device of a pool, and only what is mounted in our namespace. */
  #notePools(): void {
    for (const uuid of listFolder("/sys/fs/btrfs")) {
      const label = attempt(() => readIfPresent(`/sys/fs/btrfs/${uuid}/label`))?.trim() || uuid;
      for (const name of listFolder(`/sys/fs/btrfs/${uuid}/devices`)) this.#note(`/dev/${name}`, "pool", label);
    }
  }

  #noteVirtualMachines(): void {
    for (const pid of listFolder("/proc").filter((name) => /^\d+$/.test(name))) {
      const program = attempt(() => readIfPresent(`/proc/${pid}/comm`))?.trim();
      if (program === undefined || !EMULATORS.test(program)) continue;
      const files = listFolder(`/proc/${pid}/fd`).map((fd) => attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`)));
      for (const file of new Set(files)) this.#note(file, "virtual-machine", `${program} (process ${pid})`);
    }
  }
}

/** The use of a device by an open pool that only the device's own label ties it to. */
export function importedPool(content: Content | undefined): Use[] {
  const type = content && poolTypeWithSignature(content.type);
  const name = type && BACKENDS[type].openedAs?.(content);
  return name === undefined ? [] : [{ reason: "pool", detail: name }];
}

function nameOfHolder(name: string): string {
  const mapped = attribute(name, "dm/name");
  return mapped === undefined ? `/dev/${name}` : `/dev/mapper/${mapped}`;
}

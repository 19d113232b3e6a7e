import type { Operation } from "../base/log.js";
import { settleAll } from "../base/scope.js";
import { runFormatter } from "../block/format.js";
import { architectureOfDisk, findPartition, partitionDevice } from "../block/layout.js";
import type { FstabEntry } from "../block/mounts.js";
import type { Disk } from "../block/stack.js";
import { HOST } from "../platform/index.js";
import type { Architecture } from "../platform/model.js";
import { formatMainScript, formatMenu, type MenuEntry } from "./menu.js";
import { bootPoolUuid, Replica } from "./replica.js";
import type { BootState } from "./state.js";

export async function openBootPool(disks: readonly Disk[]): Promise<BootPool> {
  const devices: string[] = [];
  for (const disk of disks) devices.push(await partitionDevice(disk, "bootPool"));
  return new BootPool(devices, disks[0] ? architectureOfDisk(disks[0]) : HOST);
}

/**
 * What GRUB reads: the menu, its state, and a store of kernels and initramfs images. Each disk of a mirror has a
 * replica. We go by the same one as GRUB does, and each change brings the others into line with it.
 */
export class BootPool implements Disposable {
  readonly #replicas: Replica[] = [];

  constructor(
    devices: readonly string[],
    private readonly architecture: Architecture,
  ) {
    try {
      for (const device of devices) this.#replicas.push(new Replica(device));
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
    this.#replicas.sort((a, b) => (a.uuid < b.uuid ? -1 : 1));
  }

  get device(): string {
    return this.#leader().device;
  }

  /** Writes the files that GRUB starts from, where they are missing, damaged or for other disks. */
  initialize(): void {
    const script = formatMainScript(this.#replicas.map(({ uuid }) => uuid));
    for (const replica of this.#replicas) replica.initialize(script, formatMenu([], this.architecture));
  }

  state(): BootState {
    const { slot, generation, ...state } = this.#leader().state();
    // GRUB notes a boot for once on one replica, which is not the leader if that was away at the time.
    const isSpent = this.#replicas.some(
      (replica) => replica.state().generation === generation && !replica.state().once,
    );
    return isSpent ? { ...state, once: undefined } : state;
  }

  /** Whether no replica has missed a change. */
  isAlike(): boolean {
    return new Set(this.#replicas.map((replica) => replica.state().generation)).size === 1;
  }

  /** Changes the menu and the state in one step. */
  publish(entries: readonly MenuEntry[], change: Partial<BootState> = {}): void {
    const leader = this.#leader();
    const state = { ...this.state(), ...change, generation: leader.state().generation + 1 };
    const menu = formatMenu(entries, this.architecture);
    for (const replica of this.#replicas) {
      if (replica !== leader) copyStore(leader, replica);
      replica.publish(menu, state);
    }
  }

  /** The files of the store, with their sizes. */
  files(): Map<string, number> {
    return this.#leader().files();
  }

  storePath(name: string): string {
    return this.#leader().storePath(name);
  }

  /** `name` must stand for the content. The other replicas get it when the menu is published. */
  add(name: string, source: string): void {
    this.#leader().add(name, source);
  }

  /** The published menu must no longer name these. */
  remove(names: readonly string[]): void {
    for (const replica of this.#replicas) replica.remove(names);
  }

  /** Of the fullest replica. `room` is what may still be added, and is negative if it is too full already. */
  usage(): { size: number; used: number; room: number } {
    return this.#replicas.map((replica) => replica.usage()).reduce((a, b) => (b.room < a.room ? b : a));
  }

  [Symbol.dispose](): void {
    for (const replica of this.#replicas) replica[Symbol.dispose]();
  }

  #leader(): Replica {
    return this.#replicas.reduce((a, b) => (b.state().generation > a.state().generation ? b : a));
  }
}

function copyStore(from: Replica, to: Replica): void {
  const wanted = from.files();
  const present = to.files();
  to.remove([...present.keys()].filter((name) => !wanted.has(name)));
  for (const name of wanted.keys()) {
    if (!present.has(name)) to.add(name, from.storePath(name));
  }
}

const BOOT_POOL_MOUNTPOINT = "/boot/pool";

const ESP_MOUNTPOINT = "/boot/efi";

/** Their disk may be the one that a mirror has lost. */
const OPTIONAL = ["nofail", "x-systemd.device-timeout=45"];

/** Named one by one: the defaults change with e2fsprogs, and GRUB refuses what it does not know. */
const EXT4_FEATURES = "none,has_journal,extent,filetype,sparse_super,large_file,flex_bg,extra_isize,metadata_csum";

/** Makes an empty boot pool, and an empty ESP unless another system's is to be kept. */
export async function formatBootPartitions(
  disk: Disk,
  { keepEsp = false, ...operation }: Operation & { readonly keepEsp?: boolean } = {},
): Promise<void> {
  const bootPool = await partitionDevice(disk, "bootPool");
  const esp = keepEsp ? undefined : await partitionDevice(disk, "esp");
  const ext4 = ["-q", "-F", "-L", "bpool", "-b", "4096", "-I", "256", "-i", "65536", "-m", "0", "-O", EXT4_FEATURES];
  await settleAll([
    runFormatter("mkfs.ext4", [...ext4, "-J", "size=4", "-E", "nodiscard", bootPool], operation),
    esp &&
      runFormatter(
        "mkfs.vfat",
        ["-F", "32", "-s", "1", "-S", String(disk.sectorSize), "-n", "ESP", "-I", esp],
        operation,
      ),
  ]);
  using pool = new BootPool([bootPool], architectureOfDisk(disk));
  pool.initialize();
}

/** Neither is needed to run, so neither can stop a boot. */
export async function bootFstab(disk: Disk): Promise<FstabEntry[]> {
  const bootPool: FstabEntry = {
    source: `UUID=${bootPoolUuid(await partitionDevice(disk, "bootPool"))}`,
    mountpoint: BOOT_POOL_MOUNTPOINT,
    type: "ext4",
    options: ["noatime", "nodev", "nosuid", "noexec", ...OPTIONAL],
  };
  const esp = findPartition(disk, "esp");
  if (!esp) return [bootPool];
  // Mounted only while in use, so that a power cut finds it clean.
  const options = ["umask=0077", ...OPTIONAL, "x-systemd.automount", "x-systemd.idle-timeout=60"];
  return [bootPool, { source: `PARTUUID=${esp.uuid}`, mountpoint: ESP_MOUNTPOINT, type: "vfat", options }];
}

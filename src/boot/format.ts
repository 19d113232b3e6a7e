import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { settleAll } from "../base/scope.js";
import type { Disk } from "../block/stack.js";
import type { FstabEntry } from "../block/mounts.js";
import { findPartition, partitionDevice } from "../block/layout.js";
import { BootPool } from "./pool.js";
import { bootPoolUuid } from "./replica.js";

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
    run("mkfs.ext4", [...ext4, "-J", "size=4", "-E", "nodiscard", bootPool], operation),
    esp && run("mkfs.vfat", ["-F", "32", "-s", "1", "-S", String(disk.sectorSize), "-n", "ESP", "-I", esp], operation),
  ]);
  using pool = new BootPool([bootPool]);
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

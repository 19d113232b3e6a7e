import { existsSync } from "node:fs";
import { GharialError } from "../base/errors.js";
import { readIfPresent } from "../base/files.js";
import { isRoot } from "../base/host.js";
import { wordsOf } from "../base/parse.js";
import { findTool, run } from "../base/run.js";
import { isOnLuks } from "../keys/manifest.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { HOST } from "../platform/index.js";
import { BACKENDS } from "../storage/backends.js";
import { poolsInUse } from "../target/populate.js";
import { DEBIAN_KEYRING } from "../transfer/deb/sources.js";
import { findUefiFirmware, hasKvm } from "../vm/qemu.js";
import type { InstallPlan } from "./plan.js";

export type Job =
  | "plan"
  | "debian"
  | "install"
  | "disks"
  | "luks"
  | "zfs"
  | "convert"
  | "live"
  | "iso"
  | "run"
  | "zone"
  | "zone-install";

/** Something that this machine must have. */
interface Requirement {
  readonly name: string;
  readonly job: Job;
  /** Completes "needed for ...". */
  readonly purpose: string;
  /** The Debian package that has it. */
  readonly package?: string;
  /** How to get it, where no package helps. */
  readonly advice?: string;
  /** The job can be done without it. */
  readonly optional?: boolean;
  readonly isMet: () => boolean | Promise<boolean>;
}

export interface Finding extends Omit<Requirement, "isMet"> {
  readonly present: boolean;
}

const USUAL_JOBS: readonly Job[] = ["plan", "debian", "install", "disks", "convert", "live", "iso", "run", "zone"];

const REQUIREMENTS: readonly Requirement[] = [
  tool("setpriv", "util-linux", "plan", "running any tool"),
  tool("apt-get", "apt", "debian", "choosing and downloading packages"),
  tool("dpkg-deb", "dpkg", "debian", "reading and making .deb files"),
  {
    name: "Debian's archive keys",
    package: "debian-archive-keyring",
    job: "debian",
    purpose: "checking signatures",
    isMet: () => existsSync(DEBIAN_KEYRING),
  },
  tool("mmdebstrap", "mmdebstrap", "debian", "installing the base system"),
  tool("bwrap", "bubblewrap", "install", "keeping package scripts away from this machine"),
  tool("mount", "mount", "install", "mounting the image"),
  tool("sfdisk", "fdisk", "install", "writing the partition table"),
  tool("mkfs.btrfs", "btrfs-progs", "install", "making the root pool"),
  tool("mkfs.ext4", "e2fsprogs", "install", "making the boot pool"),
  tool("mkfs.vfat", "dosfstools", "install", "making the EFI system partition"),
  {
    ...tool("mcopy", "mtools", "install", "filling the EFI system partition, where the kernel lacks FAT"),
    isMet: () => findTool("mcopy") !== undefined || fileSystem("vfat", "").isMet(),
  },
  tool("tar", "tar", "install", "copying overlays and cached steps"),
  tool("zstd", "zstd", "install", "unpacking packages and cached steps"),
  tool("blkid", "util-linux", "disks", "telling what a partition holds"),
  tool("partx", "util-linux", "disks", "telling the kernel of new partitions"),
  tool("wipefs", "util-linux", "disks", "rewriting a mirror's disk that was away"),
  tool("grub-fstest", "grub-common", "disks", "finding other systems and boot environments without mounting"),
  fileSystem("btrfs", "mounting the root pool"),
  fileSystem("ext4", "mounting the boot pool"),
  {
    name: "loop devices",
    job: "install",
    purpose: "reaching the partitions of an image",
    advice: "Run `modprobe loop`. A container must be privileged.",
    isMet: () => existsSync("/dev/loop-control"),
  },
  {
    name: "namespaces",
    job: "install",
    purpose: "private mounts and the sandbox",
    advice: "The kernel needs mount, PID and network namespaces, and a container needs CAP_SYS_ADMIN.",
    isMet: canUnshare,
  },
  { ...tool("cryptsetup", "cryptsetup-bin", "disks", "encrypted btrfs pools"), optional: true },
  tool("cryptsetup", "cryptsetup-bin", "luks", "encrypting btrfs"),
  {
    name: "the device mapper or FUSE",
    job: "luks",
    purpose: "writing to an encrypted pool",
    advice: "Run `modprobe dm-crypt` or `modprobe fuse`.",
    isMet: () => existsSync("/dev/mapper/control") || existsSync("/dev/fuse"),
  },
  tool("perl", "perl-base", "zfs", "reaching the helper guest's files"),
  {
    name: "FUSE",
    job: "zfs",
    purpose: "reaching the helper guest's files",
    advice: "Run `modprobe fuse`, or install ZFS.",
    isMet: () => existsSync("/dev/fuse"),
  },
  tool(HOST.qemu.command, HOST.qemu.package, "zfs", "the helper guest, on a machine without ZFS"),
  tool("qemu-img", "qemu-utils", "convert", "the outputs qcow2, vmdk and vhdx"),
  tool("mksquashfs", "squashfs-tools", "live", "the outputs iso and netboot"),
  tool("xorriso", "xorriso", "iso", "the output iso"),
  tool("mcopy", "mtools", "iso", "the output iso"),
  tool("bwrap", "bubblewrap", "zone-install", "keeping package scripts away from this machine"),
  { ...tool("runc", "runc", "zone", "running zones"), optional: true },
  { ...tool("ip", "iproute2", "zone", "giving zones a network"), optional: true },
  { ...tool("nft", "nftables", "zone", "zones behind NAT"), optional: true },
  { ...tool("conntrack", "conntrack", "zone", "UDP ports of zones behind NAT"), optional: true },
  tool(HOST.qemu.command, HOST.qemu.package, "run", "booting images"),
  {
    name: HOST.qemu.uefi.name,
    package: HOST.qemu.uefi.package,
    job: "run",
    purpose: "booting with UEFI",
    isMet: () => !!findUefiFirmware(HOST),
  },
  {
    name: "KVM",
    job: "run",
    purpose: "guests at full speed",
    advice: "Turn on virtualization in the firmware, and join the group kvm.",
    optional: true,
    isMet: hasKvm,
  },
];

/** What this machine has and lacks for the given jobs. It changes nothing. */
export function examineHost(jobs: readonly Job[] = USUAL_JOBS): Promise<Finding[]> {
  const relevant = REQUIREMENTS.filter(({ job }) => jobs.includes(job));
  return Promise.all(relevant.map(async ({ isMet, ...requirement }) => ({ ...requirement, present: await isMet() })));
}

export function softwareJobs({ software }: Manifest): Job[] {
  return software.some(({ type }) => type === "deb") ? ["plan", "debian"] : ["plan"];
}

/** Only a machine without ZFS needs a helper guest for it. */
export async function poolJobs({ target }: InstallPlan): Promise<Job[]> {
  const pools = poolsInUse(target);
  const jobs: Job[] = pools.some(isOnLuks) ? ["luks"] : [];
  for (const { type } of pools) if (await BACKENDS[type].needsHelperGuest?.()) return [...jobs, "zfs"];
  return jobs;
}

export async function requireHost(jobs: readonly Job[]): Promise<void> {
  const missing = (await examineHost(jobs)).filter(({ present, optional }) => !present && !optional);
  if (missing.length === 0) return;
  const message = `this machine lacks ${missing.map(({ name }) => name).join(", ")}`;
  throw new GharialError("host-unfit", message, { hint: remedies(missing).join("\n") });
}

/** One command for all the packages, then the other advice. */
export function remedies(missing: readonly Finding[]): string[] {
  const packages = [...new Set(missing.flatMap((finding) => finding.package ?? []))];
  const install = packages.length > 0 ? [`Run \`sudo apt-get install ${packages.join(" ")}\`.`] : [];
  return [...install, ...missing.flatMap(({ advice }) => advice ?? [])];
}

function tool(name: string, debianPackage: string, job: Job, purpose: string): Requirement {
  return { name, package: debianPackage, job, purpose, isMet: () => findTool(name) !== undefined };
}

function fileSystem(type: string, purpose: string): Requirement {
  const isLoaded = (): boolean => wordsOf(readIfPresent("/proc/filesystems")).includes(type);
  return {
    name: `${type} in the kernel`,
    job: "install",
    purpose,
    advice: `Boot a kernel that has ${type}, as Debian's do.`,
    // The kernel loads a module by itself at the first mount.
    isMet: async () => isLoaded() || (await succeeds("modprobe", ["--dry-run", type])),
  };
}

/** Only root can really try. */
function canUnshare(): boolean | Promise<boolean> {
  if (isRoot()) return succeeds("unshare", ["--mount", "--pid", "--net", "--fork", "true"]);
  return ["mnt", "pid", "net"].every((kind) => existsSync(`/proc/self/ns/${kind}`));
}

async function succeeds(command: string, args: readonly string[]): Promise<boolean> {
  if (!findTool(command) || !findTool("setpriv")) return false;
  return (await run(command, args, { accept: "any" })).status === 0;
}

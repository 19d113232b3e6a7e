import { accessSync, constants, existsSync, readFileSync, readSync } from "node:fs";
import { resolve } from "node:path";
import { GharialError, InputError } from "../base/errors.js";
import { withOpen } from "../base/files.js";
import { GiB, MiB } from "../base/size.js";
import { HOST } from "../platform/index.js";
import type { Architecture, Firmware, UefiFirmware } from "../platform/model.js";

export const BUSES = ["virtio", "sata", "nvme"] as const;
export type Bus = (typeof BUSES)[number];

export interface Machine {
  /** The host's by default. Any other is emulated. */
  readonly architecture?: Architecture;
  /** Raw or qcow2 images, or ISOs. The first one boots. */
  readonly disks: readonly string[];
  /** How the disks are attached; virtio by default. Their sector size is the one that their GPT was written for. */
  readonly bus?: Bus;
  /** BIOS by default, unless Secure Boot or the first disk's sectors need UEFI. */
  readonly firmware?: Firmware;
  readonly secureBoot?: boolean;
  /** In bytes. */
  readonly memory?: number;
  /** Two by default, and one without KVM. */
  readonly cpus?: number;
  /** `isolated` is a card that gets an address by DHCP and reaches nothing; `user` reaches what the host does. */
  readonly network?: "none" | "isolated" | "user";
  /** A port on the host's loopback that leads to the guest's port 22. */
  readonly sshPort?: number;
  /** Throws away whatever the guest writes. */
  readonly ephemeral?: boolean;
  readonly extraArguments?: readonly string[];
}

const ISO_MAGIC = { offset: 0x8001, bytes: "CD001" };
const LARGE_SECTOR_GPT = { offset: 4096, bytes: "EFI PART" };
const QCOW2_MAGIC = { offset: 0, bytes: "QFI\xfb" };

/** QEMU, with all its arguments but those for the serial port. */
export function qemuCommand(machine: Machine): { command: string; args: string[] } {
  const { architecture = HOST } = machine;
  const { qemu } = architecture;
  const isAccelerated = architecture === HOST && hasKvm();
  // With two emulated processors, a kernel now and then hangs in its first seconds.
  const { disks, secureBoot = false, memory = GiB, cpus = isAccelerated ? 2 : 1, extraArguments = [] } = machine;
  const args = [
    ...["-nodefaults", ...(secureBoot ? qemu.secureMachine : qemu.machine), "-display", "none"],
    ...(isAccelerated ? ["-accel", "kvm", "-cpu", "host"] : ["-accel", "tcg", "-cpu", qemu.emulatedCpu]),
    ...["-smp", String(cpus), "-m", `${Math.ceil(memory / MiB)}M`, "-device", "virtio-rng-pci"],
    ...(firmwareOf(machine) === "uefi" ? uefiArguments(architecture, secureBoot) : []),
    ...disks.flatMap((disk, index) => diskArguments(disk, index, machine)),
    ...networkArguments(machine),
    ...extraArguments,
  ];
  return { command: qemu.command, args };
}

export function hasKvm(): boolean {
  try {
    accessSync("/dev/kvm", constants.R_OK | constants.W_OK);
    return virtualizesInHardware(readFileSync("/proc/cpuinfo", "utf8"));
  } catch {
    return false;
  }
}

/** Some virtual machines have a /dev/kvm with no hardware behind it (PVM), which runs no firmware or stock kernel. */
export function virtualizesInHardware(cpuinfo: string): boolean {
  return HOST.qemu.virtualization.test(cpuinfo);
}

function firmwareOf({ architecture = HOST, firmware, secureBoot, disks: [first] }: Machine): Firmware {
  const need = secureBoot
    ? "Secure Boot"
    : first !== undefined && hasMagic(first, LARGE_SECTOR_GPT)
      ? "a disk with 4096-byte sectors"
      : undefined;
  if (need !== undefined && firmware === "bios") throw new InputError("usage", `${need} needs UEFI, and not a BIOS`);
  return firmware ?? (need === undefined && architecture.bios ? "bios" : "uefi");
}

export function findUefiFirmware({ qemu }: Architecture, secureBoot: boolean = false): UefiFirmware | undefined {
  const known = secureBoot ? qemu.uefi.secure : qemu.uefi.plain;
  return known.find(({ code, variables }) => existsSync(code) && existsSync(variables));
}

export function requireUefiFirmware(architecture: Architecture, secureBoot: boolean): UefiFirmware {
  const firmware = findUefiFirmware(architecture, secureBoot);
  if (firmware) return firmware;
  const message = `the ${secureBoot ? "Secure Boot" : "UEFI"} firmware for QEMU is not installed`;
  const hint = `Install the package ${architecture.qemu.uefi.package}, or boot with --bios.`;
  throw new GharialError("tool-missing", message, { hint });
}

function uefiArguments(architecture: Architecture, secureBoot: boolean): string[] {
  const { code, variables } = requireUefiFirmware(architecture, secureBoot);
  return [
    ...["-drive", `if=pflash,format=raw,readonly=on,file=${code}`],
    ...["-drive", `if=pflash,format=raw,snapshot=on,file=${variables}`],
  ];
}

function diskArguments(disk: string, index: number, { ephemeral, bus = "virtio" }: Machine): string[] {
  // A comma would end the option, and a relative name with a colon would be taken for a protocol.
  const drive = `if=none,id=disk${index},file=${resolve(disk).replaceAll(",", ",,")}`;
  const slot = `drive=disk${index}${index === 0 ? ",bootindex=0" : ""}`;
  if (hasMagic(disk, ISO_MAGIC)) {
    return ["-drive", `${drive},format=raw,media=cdrom`, "-device", `ide-cd,bus=ide.${index},${slot}`];
  }
  // A guest can write any bytes into its raw disk, so the magic alone must not make it a qcow2.
  const format = disk.endsWith(".qcow2") && hasMagic(disk, QCOW2_MAGIC) ? "qcow2" : "raw";
  const options = `format=${format},discard=unmap${ephemeral ? ",snapshot=on" : ""}`;
  const isLarge = format === "raw" && hasMagic(disk, LARGE_SECTOR_GPT);
  if (isLarge && bus === "sata")
    throw new InputError("usage", `${disk} has 4096-byte sectors, which QEMU's SATA disks lack`);
  const device = { virtio: "virtio-blk-pci", sata: `ide-hd,bus=ide.${index}`, nvme: `nvme,serial=disk${index}` }[bus];
  const sectors = isLarge ? ",logical_block_size=4096,physical_block_size=4096" : "";
  return ["-drive", `${drive},${options}`, "-device", `${device},${slot}${sectors}`];
}

function networkArguments({ network = "none", sshPort }: Machine): string[] {
  if (network === "none") return [];
  const restrict = network === "isolated" ? ",restrict=on" : "";
  const forward = sshPort === undefined ? "" : `,hostfwd=tcp:127.0.0.1:${sshPort}-:22`;
  return ["-netdev", `user,id=net${restrict}${forward}`, "-device", "virtio-net-pci,netdev=net,romfile="];
}

function hasMagic(file: string, { offset, bytes }: typeof ISO_MAGIC): boolean {
  const found = Buffer.alloc(bytes.length);
  withOpen(file, "r", (fd) => readSync(fd, found, 0, found.length, offset));
  return found.toString("latin1") === bytes;
}

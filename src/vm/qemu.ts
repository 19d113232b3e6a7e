import { accessSync, constants, readSync } from "node:fs";
import { resolve } from "node:path";
import { withOpen } from "../base/files.js";
import { GiB, MiB } from "../base/size.js";
import { type Firmware, requireUefiFirmware } from "./firmware.js";

export const QEMU = "qemu-system-x86_64";

export interface Machine {
  /** Raw or qcow2 images, or ISOs. The first one boots. */
  readonly disks: readonly string[];
  readonly firmware?: Firmware;
  /** In bytes. */
  readonly memory?: number;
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
const QCOW2_MAGIC = { offset: 0, bytes: "QFI\xfb" };

/** All of QEMU's arguments but those for the serial port. */
export function qemuArguments(machine: Machine): string[] {
  const { disks, firmware = "bios", memory = GiB, cpus = 2, ephemeral = false, extraArguments = [] } = machine;
  return [
    ...["-nodefaults", "-machine", "q35", "-display", "none", "-vga", "std"],
    ...(hasKvm() ? ["-accel", "kvm", "-cpu", "host"] : ["-accel", "tcg", "-cpu", "max"]),
    ...["-smp", String(cpus), "-m", `${Math.ceil(memory / MiB)}M`, "-device", "virtio-rng-pci"],
    ...(firmware === "uefi" ? uefiArguments() : []),
    ...disks.flatMap((disk, index) => diskArguments(disk, index, ephemeral)),
    ...networkArguments(machine),
    ...extraArguments,
  ];
}

export function hasKvm(): boolean {
  try {
    accessSync("/dev/kvm", constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function uefiArguments(): string[] {
  const { code, variables } = requireUefiFirmware();
  return [
    ...["-drive", `if=pflash,format=raw,readonly=on,file=${code}`],
    ...["-drive", `if=pflash,format=raw,snapshot=on,file=${variables}`],
  ];
}

function diskArguments(disk: string, index: number, ephemeral: boolean): string[] {
  // A comma would end the option, and a relative name with a colon would be taken for a protocol.
  const drive = `if=none,id=disk${index},file=${resolve(disk).replaceAll(",", ",,")}`;
  const slot = `drive=disk${index}${index === 0 ? ",bootindex=0" : ""}`;
  if (hasMagic(disk, ISO_MAGIC)) {
    return ["-drive", `${drive},format=raw,media=cdrom`, "-device", `ide-cd,bus=ide.${index},${slot}`];
  }
  // A guest can write any bytes into its raw disk, so the magic alone must not make it a qcow2.
  const format = disk.endsWith(".qcow2") && hasMagic(disk, QCOW2_MAGIC) ? "qcow2" : "raw";
  const options = `format=${format},discard=unmap${ephemeral ? ",snapshot=on" : ""}`;
  return ["-drive", `${drive},${options}`, "-device", `virtio-blk-pci,${slot}`];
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

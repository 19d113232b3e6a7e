import { existsSync } from "node:fs";
import { GharialError } from "../base/errors.js";

export type Firmware = "bios" | "uefi";

export interface UefiFirmware {
  readonly code: string;
  readonly variables: string;
}

/** Where Debian and Ubuntu, Fedora and Arch keep OVMF. */
const OVMF: readonly UefiFirmware[] = [
  { code: "/usr/share/OVMF/OVMF_CODE_4M.fd", variables: "/usr/share/OVMF/OVMF_VARS_4M.fd" },
  { code: "/usr/share/OVMF/OVMF_CODE.fd", variables: "/usr/share/OVMF/OVMF_VARS.fd" },
  { code: "/usr/share/edk2/x64/OVMF_CODE.4m.fd", variables: "/usr/share/edk2/x64/OVMF_VARS.4m.fd" },
];

/** These enforce Secure Boot, with Microsoft's keys enrolled. */
const SECURE_OVMF: readonly UefiFirmware[] = [
  { code: "/usr/share/OVMF/OVMF_CODE_4M.ms.fd", variables: "/usr/share/OVMF/OVMF_VARS_4M.ms.fd" },
  { code: "/usr/share/OVMF/OVMF_CODE.secboot.fd", variables: "/usr/share/OVMF/OVMF_VARS.secboot.fd" },
];

export function findUefiFirmware(secureBoot: boolean = false): UefiFirmware | undefined {
  return (secureBoot ? SECURE_OVMF : OVMF).find(({ code, variables }) => existsSync(code) && existsSync(variables));
}

export function requireUefiFirmware(secureBoot?: boolean): UefiFirmware {
  const firmware = findUefiFirmware(secureBoot);
  if (firmware) return firmware;
  throw new GharialError(
    "tool-missing",
    `the ${secureBoot ? "Secure Boot" : "UEFI"} firmware for QEMU is not installed`,
    {
      hint: "Install the package ovmf, or boot with --bios.",
    },
  );
}

import { existsSync } from "node:fs";
import { readIfPresent } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { findTool, run } from "../../base/run.js";

function bootedByUefi(): boolean {
  return existsSync("/sys/firmware/efi/efivars");
}

/** The variable's value follows four bytes of attributes. */
export function enforcesSecureBoot(): boolean {
  return readIfPresent("/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c")?.[4] === "\x01";
}

/**
 * What the firmware would boot, best first: the UUIDs of partitions under UEFI, and the id of an MBR under a BIOS.
 * It is empty where the firmware does not say.
 */
export async function firmwareBootOrder(operation: Operation): Promise<string[]> {
  if (!bootedByUefi()) {
    const signature = readIfPresent("/sys/firmware/edd/int13_dev80/mbr_signature")?.trim();
    return signature && Number(signature) !== 0 ? [signature.replace(/^0x/, "")] : [];
  }
  if (!findTool("efibootmgr")) return [];
  return parseBootOrder((await run("efibootmgr", ["--verbose"], { ...operation, accept: "any" })).stdout);
}

export function parseBootOrder(listing: string): string[] {
  const order = /^BootOrder: (\S+)/m.exec(listing)?.[1]?.split(",") ?? [];
  return order.flatMap((number) => {
    const entry = listing.split("\n").find((line) => line.startsWith(`Boot${number}*`)) ?? "";
    return /HD\(\d+,(?:GPT|MBR),(?:0x)?([0-9a-f-]+),/i.exec(entry)?.[1]?.toLowerCase() ?? [];
  });
}

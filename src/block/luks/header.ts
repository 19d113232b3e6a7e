// The binary part of a LUKS2 header, which says whose the device is. It is not secret, and needs no tool to read.
import { readAt, readString } from "../bytes.js";

/** What blkid calls it. */
export const LUKS_SIGNATURE = "crypto_LUKS";

const MAGIC = "LUKS\xba\xbe\x00\x02";
const FIELD = { label: 24, uuid: 168, subsystem: 208 };
const SUBSYSTEM = "gharial:";

/** The pool that a device is a member of. Each member's header names it, so that they can be found while locked. */
export interface PoolIdentity {
  readonly name: string;
  readonly uuid: string;
}

export interface LuksHeader {
  readonly uuid: string;
  readonly pool: PoolIdentity;
}

/** Nothing, unless Gharial has encrypted the device. */
export function readLuksHeader(device: string, offset: number = 0): LuksHeader | undefined {
  const bytes = readAt(device, offset, 512);
  const subsystem = readString(bytes, FIELD.subsystem, 48);
  if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC || !subsystem.startsWith(SUBSYSTEM)) return undefined;
  const pool = { name: readString(bytes, FIELD.label, 48), uuid: subsystem.slice(SUBSYSTEM.length) };
  return { uuid: readString(bytes, FIELD.uuid, 40), pool };
}

/** The options of cryptsetup that write the identity. The label has room for 47 bytes. */
export function identityOptions({ name, uuid }: PoolIdentity): string[] {
  return ["--label", name.slice(0, 47), "--subsystem", SUBSYSTEM + uuid];
}

import type { EntryType } from "./entry.js";

export const BLOCK = 512;

export type Field = readonly [start: number, length: number];

export const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  flag: [156, 1],
  link: [157, 100],
  magic: [257, 8],
  major: [329, 8],
  minor: [337, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

export const POSIX_MAGIC = "ustar\u000000";

export const FLAGS: Readonly<Record<EntryType, string>> = {
  file: "0",
  hardlink: "1",
  symlink: "2",
  character: "3",
  block: "4",
  folder: "5",
  fifo: "6",
};

/** The field of the sum itself counts as spaces. */
export function checksumOf(header: Buffer): number {
  const [start, length] = FIELDS.checksum;
  let sum = length * " ".charCodeAt(0);
  for (let at = 0; at < start; at++) sum += header[at] ?? 0;
  for (let at = start + length; at < BLOCK; at++) sum += header[at] ?? 0;
  return sum;
}

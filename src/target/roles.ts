import { gptType, MBR_TYPES, PARTITIONS, type PartitionRole } from "../block/layout.js";
import { HOST } from "../platform/index.js";
import type { Architecture } from "../platform/model.js";
import { poolTypeWithSignature } from "../storage/backends.js";
import type { DiscoveredDisk, DiscoveredPool, Table, TableEntry } from "./discovery/model.js";

/** What a new partition is for. A `plain` one is only made, for the user to fill. */
export type Role = PartitionRole | "dataPool" | "swap" | "dump" | "extended" | "plain";

interface Marking {
  readonly type: string;
  readonly name: string;
}

const LINUX = "0fc63daf-8483-4772-8e79-3d69d8477de4";
export const DATA_POOL: Marking = { type: LINUX, name: "gharial-data" };

const GPT: Readonly<Record<Role, Marking>> = {
  ...PARTITIONS,
  dataPool: DATA_POOL,
  swap: { type: "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f", name: "gharial-swap" },
  dump: { type: LINUX, name: "gharial-dump" },
  extended: { type: LINUX, name: "" },
  plain: { type: LINUX, name: "" },
};

const MBR: Partial<Record<Role, string>> = { ...MBR_TYPES, swap: "82", extended: "0f" };

/** The types that a manifest may name, as each kind of table writes them. */
const NAMED_TYPES: readonly (readonly [name: string, gpt: string, ...mbr: string[]])[] = [
  ["linux", LINUX, "0x83"],
  ["swap", GPT.swap.type, "0x82"],
  ["windows", "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7", "0x07", "0x0b", "0x0c"],
];

const SYSTEM_TYPES = [GPT.bootPool.type, markingOf("bootPool", "mbr").type, markingOf("rootPool", "mbr").type];
const SOLARIS_TYPES = ["0xbf", "6a85cf4d-1dd2-11b2-99a6-080020736631", "6a898cc3-1dd2-11b2-99a6-080020736631"];

export function markingOf(role: Role, table: Table["type"], architecture: Architecture = HOST): Marking {
  if (table === "gpt" && role === "rootPool") return { ...GPT[role], type: gptType(role, architecture) };
  return table === "gpt" ? GPT[role] : { type: `0x${MBR[role] ?? "83"}`, name: "" };
}

/** Nothing, if this kind of table has no such type. */
export function translateType(type: string, table: Table["type"]): string | undefined {
  const wanted = type.toLowerCase();
  const known = NAMED_TYPES.find((spellings) => spellings.includes(wanted));
  if (wanted.startsWith("0x")) return table === "mbr" ? wanted : known?.[1];
  if (known) return table === "gpt" ? known[1] : known[2];
  return table === "gpt" ? wanted : undefined;
}

export function isEsp({ type }: Pick<TableEntry, "type">): boolean {
  return type === PARTITIONS.esp.type || type === "0xef";
}

/** By its name on a GPT. On an MBR, only the types of the pools tell. */
export function hasRole({ type, name }: Pick<TableEntry, "type" | "name">, role: Role): boolean {
  if (name !== "") return name === GPT[role].name;
  return (role === "bootPool" || role === "rootPool") && type === markingOf(role, "mbr").type;
}

/** One of these marks a disk as holding a Gharial system. */
export function isSystemPartition({ type, name }: Pick<TableEntry, "type" | "name">): boolean {
  return name === PARTITIONS.rootPool.name || SYSTEM_TYPES.includes(type);
}

/** What `action: reuse` takes when it is given no number. */
export function isReusable({ type, name }: Pick<TableEntry, "type" | "name">): boolean {
  return name === PARTITIONS.rootPool.name || SOLARIS_TYPES.includes(type);
}

/** Whether the disk has our partitions, and no install into them ever reached its end. */
export function holdsUnfinishedInstall({ partitions }: DiscoveredDisk): boolean {
  const boot = partitions.find((partition) => hasRole(partition, "bootPool"));
  const root = partitions.find((partition) => hasRole(partition, "rootPool"));
  if (!boot || !root) return false;
  // Solaris has the same types on an MBR, and nothing in them that blkid knows.
  if (!root.content) return boot.content ? boot.content.emptyMenu === true : root.name !== "";
  const isPool = poolTypeWithSignature(root.content.type) !== undefined;
  return isPool && boot.content?.emptyMenu === true && finishedEnvironments(root.content).length === 0;
}

export function finishedEnvironments({
  environments = [],
  unfinished = [],
}: Partial<Pick<DiscoveredPool, "environments" | "unfinished">>): string[] {
  return environments.filter((name) => !unfinished.includes(name));
}

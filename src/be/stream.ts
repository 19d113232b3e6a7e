// One of the host's boot environments as a stream: a line of JSON about it, and then whatever its pool sends.
import * as z from "zod/mini";
import { InputError } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { notFrom, readHeader } from "../storage/framing.js";
import type { PoolType } from "../storage/pool.js";
import { type NewEnvironmentOptions, newFacts } from "./create.js";
import { type EnvironmentFacts, encodeFacts } from "./facts.js";
import { adoptFstab, ownFstab } from "./fstab.js";
import { amend, type Environment, type EnvironmentList } from "./list.js";
import { datasetOf } from "./names.js";
import { RESERVE, type Reserve, repointReserves, reservesInFstab, reservesOn } from "./reserves.js";
import type { SnapshotSource } from "./snapshots.js";
import type { System } from "./system.js";

const KIND = "boot-environment";
/** Format 2 adds checksums and the reserves. */
export const EXPORT_FORMAT = 2;
const WRITER = "beadm export";

const HEADER = z.object({
  gharial: z.literal(KIND),
  format: z.number(),
  poolType: z.string(),
  description: z.optional(z.string()),
  kernelArguments: z.readonly(z.array(z.string())),
  /** How its fstab names the pools that it leaves behind. */
  sources: z.array(z.string()),
  /** The swap and dump partitions that it leaves behind. Format 1 does not list them. */
  reserves: z.optional(z.array(RESERVE)),
});

type Header = z.infer<typeof HEADER>;

export async function exportHeader(system: System, { facts }: Environment, snapshot: SnapshotSource): Promise<Header> {
  await using files = await system.pool.open(snapshot.name);
  return {
    gharial: KIND,
    format: EXPORT_FORMAT,
    poolType: system.pool.type,
    description: facts.description,
    kernelArguments: snapshot.facts.kernelArguments ?? facts.kernelArguments,
    sources: [...new Set((await ownFstab(system)).map(({ source }) => source))],
    reserves: system.disks.flatMap((disk) => reservesOn(disk, new Tree(files.root))),
  };
}

export async function receive(
  system: System,
  list: EnvironmentList,
  name: string,
  fd: number,
  options: NewEnvironmentOptions,
): Promise<Environment> {
  const { pool, log, signal } = system;
  const header = parseExportHeader(await readHeader(fd, { writer: WRITER, newest: EXPORT_FORMAT }), pool.type);
  const { description, kernelArguments } = header;
  const fresh = newFacts({ ...options, description: options.description ?? description });
  const facts: EnvironmentFacts = { ...fresh.facts, kernelArguments, incomplete: true };
  const dataset = datasetOf(name);
  await pool.receive(dataset, fd, { facts: encodeFacts(facts), properties: fresh.native, log, signal });
  const adopted = await adopt(system, list, dataset, header);
  await pool.commit({ files: true });
  const received = { name, dataset, origin: undefined, created: new Date(), children: [], facts };
  return amend(system, received, { incomplete: undefined, kernelArguments: adopted });
}

/** Has a system from another pool use this one's pools and swap. Returns its kernel arguments. */
async function adopt(
  system: System,
  list: EnvironmentList,
  dataset: string,
  header: Header,
): Promise<readonly string[]> {
  const ours = await ownFstab(system);
  if (header.sources.every((source) => ours.some((entry) => entry.source === source))) return header.kernelArguments;
  await using files = await system.pool.open(dataset);
  const tree = new Tree(files.root);
  const datasets = list.inventory.datasets.map(({ name }) => name);
  adoptFstab(tree, header.sources, ours, datasets);
  const theirs = header.reserves ?? reservesInFstab(tree);
  const here = system.disks.flatMap((disk) => reservesOn(disk, tree));
  const isIn = (reserves: readonly Reserve[], { partition }: Reserve): boolean =>
    reserves.some((other) => other.partition === partition);
  const change = {
    gone: theirs.filter((reserve) => !isIn(here, reserve)),
    made: here.filter((reserve) => !isIn(theirs, reserve)),
    staying: here.filter((reserve) => isIn(theirs, reserve)),
  };
  return repointReserves(tree, change, header.kernelArguments);
}

export function parseExportHeader(header: Record<string, unknown>, wanted: PoolType): Header {
  const { data } = z.safeParse(HEADER, header);
  if (!data) throw notFrom(WRITER);
  if (data.poolType !== wanted) {
    throw new InputError("bad-stream", `the stream is from a ${data.poolType} pool, and this one is ${wanted}`);
  }
  checkKernelArguments(data.kernelArguments);
  return data;
}

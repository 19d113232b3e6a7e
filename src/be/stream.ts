// A boot environment as a stream: a line of JSON about it, and then whatever its pool sends.
import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { InputError } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { checkKernelArguments } from "../boot/arguments.js";
import { notFrom, readHeader, writeHeader } from "../storage/framing.js";
import type { PoolType } from "../storage/pool.js";
import { type ChangeOptions, exclusively, undoneOnFailure } from "./change.js";
import { type CreateOptions, type NewEnvironmentOptions, newFacts, putInMenu } from "./create.js";
import { encodeFacts } from "./facts.js";
import { adoptFstab, ownFstab } from "./fstab.js";
import { checkName, datasetOf } from "./names.js";
import { isReserve, type Reserve, repointReserves, reservesInFstab, reservesOn } from "./reserves.js";
import { type Hold, type Send, sendHeld } from "./send.js";
import { takeSnapshot } from "./snapshots.js";
import { amend, EnvironmentList } from "./list.js";
import type { System } from "./system.js";

interface Header {
  readonly gharial: typeof KIND;
  readonly format: number;
  readonly poolType: string;
  readonly description?: string;
  readonly kernelArguments: readonly string[];
  /** How its fstab names the pools that it leaves behind. */
  readonly sources: readonly string[];
  /** The swap and dump partitions that it leaves behind. Format 1 does not list them. */
  readonly reserves?: readonly Reserve[];
}

const KIND = "boot-environment";
/** Format 2 adds checksums and the reserves. */
export const EXPORT_FORMAT = 2;
const WRITER = "beadm export";
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;

/** `name` is a boot environment, or a snapshot as `BE@NAME`. */
export function exportEnvironment(system: System, name: string, fd: number, options?: ChangeOptions): Promise<void> {
  return sendHeld(system, (list, hold) => prepareExport(system, list, name, { fd, hold }), options);
}

export async function prepareExport(
  system: System,
  list: EnvironmentList,
  name: string,
  { fd, hold }: { readonly fd: number; readonly hold: Hold },
): Promise<Send<void>> {
  const { pool, log, signal } = system;
  const named = name.includes("@") ? list.getSnapshot(name) : undefined;
  const environment = list.get(named?.environment ?? name);
  const snapshot = named?.snapshot.name ?? (await takeSnapshot(system, list, environment)).name;
  hold(snapshot);
  await using files = await pool.open(snapshot);
  const header: Header = {
    gharial: KIND,
    format: EXPORT_FORMAT,
    poolType: pool.type,
    description: environment.facts.description,
    kernelArguments: named?.facts.kernelArguments ?? environment.facts.kernelArguments,
    sources: [...new Set((await ownFstab(system)).map(({ source }) => source))],
    reserves: system.disks.flatMap((disk) => reservesOn(disk, new Tree(files.root))),
  };
  return async () => {
    await writeHeader(fd, header);
    await pool.send(snapshot, fd, { log, signal });
  };
}

export async function importEnvironment(
  system: System,
  list: EnvironmentList,
  name: string,
  fd: number,
  options: NewEnvironmentOptions,
): Promise<void> {
  const { pool, log, signal } = system;
  await undoneOnFailure(system, name, list, async () => {
    const header = parseExportHeader(await readHeader(fd, { writer: WRITER, newest: EXPORT_FORMAT }), pool.type);
    const { description, kernelArguments } = header;
    const fresh = newFacts({ ...options, description: options.description ?? description });
    const facts = { ...fresh.facts, kernelArguments, incomplete: true as const };
    const dataset = datasetOf(name);
    await pool.receive(dataset, fd, { facts: encodeFacts(facts), properties: fresh.native, log, signal });
    const adopted = await adopt(system, list, dataset, header);
    await pool.commit({ files: true });
    const received = { name, dataset, origin: undefined, created: new Date(), children: [], facts };
    await putInMenu(
      system,
      await amend(system, received, { incomplete: undefined, kernelArguments: adopted }),
      options,
    );
  });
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
  adoptFstab(
    tree,
    header.sources,
    ours,
    list.inventory.datasets.map(({ name }) => name),
  );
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

interface Side {
  readonly system: System;
  readonly options: ChangeOptions;
}

export async function copyEnvironment(source: Side, target: Side, text: string, options: CreateOptions): Promise<void> {
  const there = await EnvironmentList.read(target.system);
  const name = there.localName(text);
  checkName(name);
  there.refuseTaken(name);
  const from = options.from ?? (await EnvironmentList.read(source.system)).source.name;
  // The stream waits in a file without a name, which cannot be left behind.
  await using writer = await open("/var/tmp", O_TMPFILE | constants.O_RDWR, 0o600);
  await using reader = await open(`/proc/self/fd/${writer.fd}`, "r");
  await exportEnvironment(source.system, from, writer.fd, source.options);
  const receive = (list: EnvironmentList): Promise<void> =>
    importEnvironment(target.system, list, name, reader.fd, options);
  await exclusively(target.system, receive, target.options);
}

export function parseExportHeader(header: Record<string, unknown>, wanted: PoolType): Header {
  const { gharial, format, poolType, description = "", kernelArguments, sources, reserves } = header;
  const isStrings = (value: unknown): value is string[] =>
    Array.isArray(value) && value.every((item) => typeof item === "string");
  if (gharial !== KIND || typeof description !== "string" || !isStrings(kernelArguments) || !isStrings(sources)) {
    throw notFrom(WRITER);
  }
  if (reserves !== undefined && !(Array.isArray(reserves) && reserves.every(isReserve))) throw notFrom(WRITER);
  if (poolType !== wanted) {
    throw new InputError("bad-stream", `the stream is from a ${String(poolType)} pool, and this one is ${wanted}`);
  }
  checkKernelArguments(kernelArguments);
  return { gharial, format: Number(format), poolType: wanted, description, kernelArguments, sources, reserves };
}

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
import { type Hold, type Send, sendHeld } from "./send.js";
import { takeSnapshot } from "./snapshots.js";
import { amend, Survey } from "./survey.js";
import type { System } from "./system.js";

interface Header {
  readonly gharial: typeof KIND;
  readonly format: number;
  readonly poolType: string;
  readonly description?: string;
  readonly kernelArguments: readonly string[];
  /** How its fstab names the pools that it leaves behind. */
  readonly sources: readonly string[];
}

const KIND = "boot-environment";
/** Format 2 has checksums. */
export const EXPORT_FORMAT = 2;
const WRITER = "beadm export";
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;

/** `name` is a boot environment, or a snapshot as `BE@NAME`. */
export function exportEnvironment(system: System, name: string, fd: number, options?: ChangeOptions): Promise<void> {
  return sendHeld(system, (survey, hold) => prepareExport(system, survey, name, { fd, hold }), options);
}

export async function prepareExport(
  system: System,
  survey: Survey,
  name: string,
  { fd, hold }: { readonly fd: number; readonly hold: Hold },
): Promise<Send<void>> {
  const { pool, log, signal } = system;
  const named = name.includes("@") ? survey.getSnapshot(name) : undefined;
  const environment = survey.get(named?.environment ?? name);
  const snapshot = named?.snapshot.name ?? (await takeSnapshot(system, survey, environment)).name;
  hold(snapshot);
  const header: Header = {
    gharial: KIND,
    format: EXPORT_FORMAT,
    poolType: pool.type,
    description: environment.facts.description,
    kernelArguments: named?.facts.kernelArguments ?? environment.facts.kernelArguments,
    sources: [...new Set((await ownFstab(system)).map(({ source }) => source))],
  };
  return () => {
    writeHeader(fd, header);
    return pool.send(snapshot, fd, { log, signal });
  };
}

export async function importEnvironment(
  system: System,
  survey: Survey,
  name: string,
  fd: number,
  options: NewEnvironmentOptions,
): Promise<void> {
  const { pool, log, signal } = system;
  await undoneOnFailure(system, name, survey, async () => {
    const header = readHeader(fd, { writer: WRITER, newest: EXPORT_FORMAT });
    const { description, kernelArguments, sources } = parseExportHeader(header, pool.type);
    const fresh = newFacts({ ...options, description: options.description ?? description });
    const facts = { ...fresh.facts, kernelArguments, incomplete: true as const };
    const dataset = datasetOf(name);
    await pool.receive(dataset, fd, { facts: encodeFacts(facts), properties: fresh.native, log, signal });
    {
      await using files = await pool.open(dataset);
      const datasets = survey.inventory.datasets.map((one) => one.name);
      adoptFstab(new Tree(files.root), sources, await ownFstab(system), datasets);
    }
    await pool.commit({ files: true });
    const received = { name, dataset, origin: undefined, created: new Date(), children: [], facts };
    await putInMenu(system, await amend(system, received, { incomplete: undefined }), options);
  });
}

interface Side {
  readonly system: System;
  readonly options: ChangeOptions;
}

export async function copyEnvironment(source: Side, target: Side, text: string, options: CreateOptions): Promise<void> {
  const there = await Survey.take(target.system);
  const name = there.localName(text);
  checkName(name);
  there.refuseTaken(name);
  const from = options.from ?? (await Survey.take(source.system)).source.name;
  // The stream waits in a file without a name, which cannot be left behind.
  await using writer = await open("/var/tmp", O_TMPFILE | constants.O_RDWR, 0o600);
  await using reader = await open(`/proc/self/fd/${writer.fd}`, "r");
  await exportEnvironment(source.system, from, writer.fd, source.options);
  const receive = (survey: Survey): Promise<void> => importEnvironment(target.system, survey, name, reader.fd, options);
  await exclusively(target.system, receive, target.options);
}

export function parseExportHeader(header: Record<string, unknown>, wanted: PoolType): Header {
  const { gharial, format, poolType, description = "", kernelArguments, sources } = header;
  const isStrings = (value: unknown): value is string[] =>
    Array.isArray(value) && value.every((item) => typeof item === "string");
  if (gharial !== KIND || typeof description !== "string" || !isStrings(kernelArguments) || !isStrings(sources)) {
    throw notFrom(WRITER);
  }
  if (poolType !== wanted) {
    throw new InputError("bad-stream", `the stream is from a ${String(poolType)} pool, and this one is ${wanted}`);
  }
  checkKernelArguments(kernelArguments);
  return { gharial, format: Number(format), poolType: wanted, description, kernelArguments, sources };
}

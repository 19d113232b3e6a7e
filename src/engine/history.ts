import { existsSync, readdirSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../base/errors.js";
import { makeFolders, readIfPresent, removeIfEmpty, syncPath, writeFileAtomic } from "../base/files.js";
import { isJsonObject, jsonObject, StoredFormat, tryParseJson } from "../base/json.js";
import { tryLock } from "../base/lock.js";
import type { DataSnapshot } from "./data/cache.js";
import type { Identity } from "./identity.js";
import { seal, unseal } from "./json.js";

/** What a checkpoint leaves when it succeeds. */
const STEP_RECORD = z.object({
  job: z.string(),
  name: z.string(),
  identity: z.string(),
  inputs: z.custom<Identity["inputs"]>(isJsonObject),
  /** Tells this outcome from any other of the same identity, since few tools give the same bytes twice. */
  result: z.string(),
  /** The outcome shows the step's local inputs. */
  isLocal: z.optional(z.boolean()),
  data: z.custom<DataSnapshot>(isJsonObject),
  /**
   * - `taken`: the workspace has a snapshot of this name.
   * - `none`: there was no workspace yet.
   * - `given-up`: the final checkpoint comes next, and all snapshots are gone or going.
   * - `handed-over`: this is the final checkpoint or a later one. The workspace is no longer the engine's to roll back.
   */
  snapshot: z.enum(["taken", "none", "given-up", "handed-over"]),
});

export type StepRecord = Readonly<z.infer<typeof STEP_RECORD>>;
export type StepResult = Pick<StepRecord, "result" | "isLocal">;

const FORMAT = 1;
const FILE_NAME = /^step-(\d+)\.json$/;

const RECORD = new StoredFormat<StepRecord>({
  name: "the record of a step",
  version: FORMAT,
  schema: STEP_RECORD,
  newer: (file, format) =>
    new GharialError("newer-format", `${file} was saved by a later release, in format ${format}`, {
      hint: "Resume with that release, or start again from the beginning.",
    }),
});

/** The checkpoints that are done, in order: in memory and, given a folder, each in a file of its own. */
export class History {
  #records: StepRecord[] = [];

  constructor(readonly folder: string | undefined) {}

  get records(): readonly StepRecord[] {
    return this.#records;
  }

  /** The final checkpoint has begun, so no snapshot is left to go back to. */
  get hasGivenUpSnapshots(): boolean {
    const snapshot = this.#records.at(-1)?.snapshot;
    return snapshot === "given-up" || snapshot === "handed-over";
  }

  /** Reads the files, up to the first that is missing or damaged. Returns the path of a damaged one. */
  load(): string | undefined {
    if (this.folder === undefined) return undefined;
    this.#records = [];
    for (let index = 0; ; index++) {
      const path = fileOf(this.folder, index);
      const text = readIfPresent(path);
      if (text === undefined) return undefined;
      const sealed = unseal(text);
      if (!sealed) return path;
      this.#records.push(RECORD.decode({ ...tryParseJson(sealed.body, jsonObject), version: sealed.format }, path));
    }
  }

  /** Adds a record, or replaces the one at `index`. */
  put(record: StepRecord, index: number = this.#records.length): void {
    if (this.folder !== undefined) writeFileAtomic(fileOf(this.folder, index), seal(FORMAT, record), { mode: 0o600 });
    this.#records[index] = record;
  }

  /** Keeps the first `count` records. */
  truncate(count: number): void {
    const { folder } = this;
    this.#records = this.#records.slice(0, count);
    if (folder === undefined) return;
    const names = unlessMissing(() => readdirSync(folder)) ?? [];
    const stale = names.map((name) => Number(FILE_NAME.exec(name)?.[1])).filter((index) => index >= count);
    // The last goes first, so that a crash leaves no gap for old records to follow new ones across.
    for (const index of stale.sort((a, b) => b - a)) unlinkSync(fileOf(folder, index));
    if (stale.length > 0) syncPath(folder);
  }

  /** Keeps other processes out. The folder is made now, and goes with the lock if nothing is in it. */
  lock(): Disposable | undefined {
    const { folder } = this;
    if (folder === undefined) return undefined;
    makeFolders(folder, 0o700);
    const lock = tryLock(folder);
    if (!lock) throw new GharialError("busy", `another run is using ${folder}`, { hint: "Wait for it to end." });
    return {
      [Symbol.dispose]: () => {
        using _held = lock;
        removeIfEmpty(folder);
      },
    };
  }

  get isSaved(): boolean {
    return this.folder !== undefined && existsSync(fileOf(this.folder, 0));
  }
}

function fileOf(folder: string, index: number): string {
  return join(folder, `step-${index}.json`);
}

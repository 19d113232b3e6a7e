import { appendFileSync } from "node:fs";
import * as z from "zod/mini";
import { describeError, hasCode } from "../../base/errors.js";
import { readIfPresent, removeFile } from "../../base/files.js";
import { isJsonObject, tryParseJson } from "../../base/json.js";
import { redactUrls } from "../../base/log.js";
import { packageVersion } from "../../base/package.js";
import { linesOf } from "../../base/parse.js";
import { formatFmri } from "../formats/fmri.js";
import type { Plan } from "../plan/plan.js";
import { releaseNoteLines } from "../plan/release-notes.js";
import type { Image } from "./image.js";

const FILE = "history.v1.jsonl";

export interface HistoryEntry {
  readonly operation: string;
  readonly outcome: "Succeeded" | "Failed" | "Ignored" | "Canceled";
  /** ISO times. */
  readonly start: string;
  readonly finish: string;
  readonly uid: number;
  readonly command: string;
  readonly clientVersion: string;
  readonly error?: string | undefined;
  /** One line for each package that changed. */
  readonly changes?: readonly string[] | undefined;
  readonly releaseNotes?: readonly string[] | undefined;
  readonly newBootEnvironment?: string | undefined;
}

const ENTRY = z.custom<HistoryEntry>(isJsonObject);

/** Oldest first. A line that a crash cut short is passed over. */
export function readHistory(image: Image): HistoryEntry[] {
  return linesOf(readIfPresent(image.path(FILE))).flatMap((line) => tryParseJson(line, ENTRY) ?? []);
}

/** A history that cannot be written, as on a full disk, does not fail the operation. */
export function appendHistory(
  image: Image,
  given: Pick<HistoryEntry, "operation" | "start" | "command"> & Partial<HistoryEntry>,
): void {
  const { operation, start, command, ...details } = given;
  const finish = new Date().toISOString();
  const uid = process.getuid?.() ?? 0;
  const entry = {
    operation,
    outcome: "Succeeded",
    start,
    finish,
    uid,
    command,
    clientVersion: packageVersion(),
    ...details,
  };
  try {
    appendFileSync(image.path(FILE), `\n${redactUrls(JSON.stringify(entry))}`);
  } catch (error) {
    if (!hasCode(error, "EACCES", "EROFS", "ENOSPC", "EDQUOT")) throw error;
  }
}

export function purgeHistory(image: Image): void {
  removeFile(image.path(FILE));
}

export function describePlan({ packages, releaseNotes = [] }: Plan): Pick<HistoryEntry, "changes" | "releaseNotes"> {
  return {
    changes: packages.map(({ from, to }) => [from, to].map((id) => (id ? formatFmri(id) : "None")).join(" -> ")),
    releaseNotes: releaseNotes.length > 0 ? releaseNoteLines(releaseNotes) : undefined,
  };
}

export function failureIn(error: unknown): Pick<HistoryEntry, "outcome" | "error"> {
  return { outcome: hasCode(error, "interrupted") ? "Canceled" : "Failed", error: describeError(error) };
}

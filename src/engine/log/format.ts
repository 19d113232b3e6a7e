import { printable } from "../../base/display.js";
import type { LogRecord, ProgressRecord } from "../../base/log.js";

/** Turns a record into text, without the last line end. */
export type LogFormat = (record: LogRecord | ProgressRecord) => string;

/** The time of day and the message. */
export const simpleFormat: LogFormat = (record) => `${record.time.toISOString().slice(11, 19)} ${textOf(record)}`;

/** The full time, the logger, the level and the message. */
export const detailedFormat: LogFormat = (record) => {
  const level = "level" in record ? record.level : "progress";
  return `${record.time.toISOString()} ${record.logger.padEnd(20)} ${level.padEnd(8)} ${textOf(record)}`;
};

/** One JSON object on one line, with a `type` of `log` or `progress`. */
export const jsonFormat: LogFormat = (record) =>
  JSON.stringify({ type: "level" in record ? "log" : "progress", ...record });

/** Further lines are indented, so that no message can pass for a record. */
function textOf(record: LogRecord | ProgressRecord): string {
  const text = printable(record.message).replaceAll("\n", "\n    ");
  return "percent" in record ? `${Math.floor(record.percent)}% ${text}` : text;
}

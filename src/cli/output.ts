import { writeSync } from "node:fs";
import { printable } from "../base/display.js";
import { hasCode } from "../base/errors.js";

const STDOUT = 1;
const STDERR = 2;
const CLEAR_LINE = "\r\x1b[K";

let statusLine = "";
let isOutputUsed = false;

/** Whether anything has gone to standard output. */
export function hasPrinted(): boolean {
  return isOutputUsed;
}

/** Writes a line to standard output. Control characters in it are shown, never obeyed. */
export function print(text: string): void {
  writeLine(STDOUT, text);
}

export function printError(text: string): void {
  writeLine(STDERR, text);
}

export function printJson(value: unknown): void {
  writeRaw(STDOUT, `${JSON.stringify(value, undefined, 2)}\n`);
}

/** Shows a line at the foot of the terminal, beneath whatever else is printed. An empty one removes it. */
export function setStatusLine(text: string): void {
  if (text === statusLine) return;
  statusLine = text;
  writeRaw(STDERR, CLEAR_LINE + text);
}

function writeLine(fd: number, text: string): void {
  if (statusLine !== "") writeRaw(STDERR, CLEAR_LINE);
  writeRaw(fd, `${printable(text)}\n`);
  if (statusLine !== "") writeRaw(STDERR, statusLine);
}

/** Writes straight to a descriptor: `process.stdout` costs milliseconds to set up, and loses output on exit. */
export function writeRaw(fd: number, content: string | Uint8Array): void {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  isOutputUsed ||= fd === STDOUT && bytes.length > 0;
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(fd, bytes, written);
    } catch (error) {
      // A reader that left, such as `head` or a closed terminal, is no reason to abandon the work.
      if (hasCode(error, "EPIPE", "EIO")) return;
      if (!hasCode(error, "EAGAIN")) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

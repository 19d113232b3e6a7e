// How commands speak to the daemon: a line of JSON each way. After a console's reply, the socket is the console.
import type { Socket } from "node:net";
import { join } from "node:path";
import type { ErrorCode } from "../../base/error-codes.js";
import { RUNTIME_FOLDER } from "./record.js";

export interface Request {
  readonly action: "ready" | "boot" | "halt" | "reboot" | "shutdown" | "console";
  readonly zone: string;
  readonly bootOptions?: readonly string[];
  /** After a shutdown, it boots again. */
  readonly restart?: boolean;
  /** A console's rows and columns. */
  readonly size?: readonly [number, number];
}

export interface Reply {
  readonly warnings: readonly string[];
  readonly error?: { readonly code: ErrorCode; readonly message: string; readonly hint?: string };
}

export function socketOf(hostKey: string): string {
  return join(RUNTIME_FOLDER, "locks", `${hostKey}.socket`);
}

/** Reads one line and no more, and leaves the socket paused. Nothing, if it closes first or the line is too long. */
export function readLine(socket: Socket, maxBytes: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    let read = Buffer.alloc(0);
    const finish = (line?: string): void => {
      socket.off("data", onData).off("close", onClose).pause();
      resolve(line);
    };
    const onClose = (): void => finish();
    const onData = (chunk: Buffer): void => {
      read = Buffer.concat([read, chunk]);
      const end = read.indexOf("\n");
      if (end < 0 && read.length <= maxBytes) return;
      finish(end < 0 || end > maxBytes ? undefined : read.subarray(0, end).toString());
      if (end >= 0 && end + 1 < read.length) socket.unshift(read.subarray(end + 1));
    };
    if (socket.destroyed) resolve(undefined);
    else socket.on("data", onData).on("close", onClose).resume();
  });
}

import { closeSync } from "node:fs";
import { Socket } from "node:net";
import { systemCall } from "./native.js";

const O_CLOEXEC = 0o2000000;

const pipe2 = systemCall("int pipe2(void *descriptors, int flags)");

export interface Pipe {
  readonly reader: Socket;
  /** For a child process. Close ours once the child has started, or the reader never sees the end. */
  readonly writer: number;
  closeWriter(): void;
}

/** A true pipe. What Node calls one is a socket, which a script cannot open again as `/dev/stderr`. */
export function createPipe(): Pipe {
  const [fd, writer] = pipeEnds();
  return { reader: new Socket({ fd, readable: true, writable: false }), writer, closeWriter: () => closeSync(writer) };
}

/** For joining two tools. The caller closes both. */
export function pipeEnds(): [reader: number, writer: number] {
  const descriptors = Buffer.alloc(8);
  pipe2(descriptors, O_CLOEXEC);
  return [descriptors.readInt32LE(0), descriptors.readInt32LE(4)];
}

import { isatty } from "node:tty";

const LINE_ENDS = [0x0a, 0x0d];
const FULL_STOP = 0x2e;

/** Passes each key on as it is typed, until disposed of. At the start of a line, `escape` and a full stop call `leave`. */
export function relayKeys(send: (keys: Buffer) => void, escape: string | undefined, leave: () => void): Disposable {
  const { stdin } = process;
  const sign = escape?.charCodeAt(0);
  let state: "start" | "escaped" | "within" = "start";
  const onKeys = (keys: Buffer): void => {
    const passed: number[] = [];
    for (const key of keys) {
      if (state === "escaped" && key === FULL_STOP) {
        send(Buffer.from(passed));
        leave();
        return;
      }
      if (state === "start" && key === sign) {
        state = "escaped";
        continue;
      }
      // Twice is the way to type it once.
      if (state === "escaped" && key !== sign) passed.push(sign ?? 0);
      passed.push(key);
      state = LINE_ENDS.includes(key) ? "start" : "within";
    }
    send(Buffer.from(passed));
  };
  if (isatty(0)) stdin.setRawMode(true);
  stdin.on("data", onKeys).on("end", leave);
  return {
    [Symbol.dispose]: () => {
      if (isatty(0)) stdin.setRawMode(false);
      stdin.off("data", onKeys).off("end", leave).destroy();
    },
  };
}

/** Rows and columns, if there is a terminal that knows them. */
export function terminalSize(): [number, number] | undefined {
  return isatty(1) && process.stdout.rows > 0 ? [process.stdout.rows, process.stdout.columns] : undefined;
}

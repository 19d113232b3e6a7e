import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch, tool } from "../support/commands.js";
import { WriteLog } from "./write-log.js";

test("a replay keeps what was flushed, and of the rest only what is picked", () => {
  const [image, copy, file] = ["image", "copy", "log"].map((name) => join(scratch(), name));
  const log = new WriteLog(file);
  writeFileSync(image, Buffer.alloc(2048));
  const commands = ["write -P 1 0 512", "flush", "write -P 2 512 512", "write -P 3 1024 512"].flatMap((one) => [
    "-c",
    one,
  ]);
  tool("qemu-io", "-t", "writeback", ...commands, `json:${log.blockdev("disk", image)}`);
  const after = (count, ...picks) => {
    writeFileSync(copy, Buffer.alloc(2048));
    log.replay(copy, count, () => picks.shift());
    return [0, 512, 1024].map((at) => readFileSync(copy)[at]).join("");
  };
  expect([after(1, false), after(4, false, false), after(4, false, true), after(log.length)]).toEqual([
    "000",
    "100",
    "103",
    "123",
  ]);
  expect(readFileSync(copy)).toEqual(readFileSync(image));
});

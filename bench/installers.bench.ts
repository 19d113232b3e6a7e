import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { shellJoin } from "../src/base/display.js";
import { packagePath } from "../src/base/package.js";
import { GiB } from "../src/base/size.js";
import { BARE_NODE, type Benchmark, ourCommand, time } from "./measure.js";

const ROUNDS = Number(process.env.ROUNDS ?? 20);

export const measure: Benchmark = async (folder) => {
  const file = join(folder, "disk.img");
  writeFileSync(file, "");
  truncateSync(file, 8 * GiB);
  const disk = time(["losetup", "--find", "--show", file]).stdout.trim();
  const [ours, theirs]: [number[], number[]] = [[], []];
  try {
    for (let round = 0; round < ROUNDS; round++) {
      ours.push(await untilShown(`exec ${shellJoin(ourCommand("gharial", "install", "--disk", disk))}`, "Welcome"));
      theirs.push(await untilShown(`${shellJoin(BARE_NODE)}; echo ended`, "ended"));
    }
  } finally {
    time(["losetup", "--detach", disk]);
  }
  const assets = readdirSync(packagePath("dist/web")).map((name) => readFileSync(packagePath("dist/web", name)));
  const kilobytes = Math.ceil(assets.reduce((sum, bytes) => sum + gzipSync(bytes).length, 0) / 1000);
  const note = `the browser's page has ${kilobytes} KB with gzip, against a target of 150`;
  return [{ work: "the first text screen", peer: "node -e 0", target: 5, ours, theirs, note }];
};

/** The seconds from the start of a command on a terminal until `text` shows there. */
async function untilShown(command: string, text: string): Promise<number> {
  const env = { PATH: process.env.PATH, TERM: "xterm", LANG: "C.UTF-8" };
  const child = spawn("script", ["-qfc", `echo begun; ${command}`, "/dev/null"], { env });
  let [output, begun, shown] = ["", 0, 0];
  child.stdin.on("error", () => undefined);
  child.stdout.setEncoding("utf8").on("data", (chunk: string) => {
    begun ||= performance.now();
    if (shown > 0 || !(output += chunk).includes(text)) return;
    shown = performance.now();
    child.stdin.write("\x03");
  });
  await once(child, "close");
  if (shown === 0) throw new Error(`${command} showed only: ${output}`);
  return (shown - begun) / 1000;
}

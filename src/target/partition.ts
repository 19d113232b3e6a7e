import type { Operation } from "../base/log.js";
import { run } from "../base/run.js";
import { PARTITIONS } from "../boot/partitions.js";
import type { Layout } from "./layout.js";

const SECTOR = 512;

/** Gives an image a new GPT. */
export async function writePartitionTable(image: string, { partitions }: Layout, operation: Operation): Promise<void> {
  const lines = partitions.map(({ role, offset, size }) => {
    const { type, name } = PARTITIONS[role];
    return `start=${offset / SECTOR}, size=${size / SECTOR}, type=${type}, name="${name}"`;
  });
  const input = ["label: gpt", ...lines, ""].join("\n");
  // Telling the kernel makes sfdisk sync every file system of the host, and wait.
  await run("sfdisk", ["--quiet", "--no-reread", "--no-tell-kernel", "--", image], { ...operation, input });
}

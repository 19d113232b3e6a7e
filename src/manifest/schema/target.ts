import * as z from "zod";
import { datasetName, listOf, size, targetPath } from "./common.js";

const dataset = z.strictObject({
  mountpoint: targetPath,
  shared: z.boolean().default(true).describe("Shared by all boot environments, or cloned and rolled back with each."),
});

const pool = z.strictObject({
  name: datasetName.default("rpool"),
  type: z.enum(["btrfs"]).default("btrfs"),
  root: z.literal(true).default(true).describe("The pool holds the boot environments."),
  datasets: listOf(dataset).describe("Datasets beside the standard ones."),
});

export const target = z.strictObject({
  pools: z.array(pool).length(1).prefault([{}]),
  bootPoolSize: size.optional().describe("The room for every boot environment's kernel and initramfs."),
});

export type Target = z.output<typeof target>;
export type PoolSettings = z.output<typeof pool>;

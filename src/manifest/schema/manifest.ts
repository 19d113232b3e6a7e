import * as z from "zod";
import { checkpoint } from "./checkpoints.js";
import { datasetName, listOf } from "./common.js";
import { software } from "./software.js";
import { system } from "./system.js";
import { target } from "./target.js";

export const MANIFEST_VERSION = 1;

export const manifestSchema = z
  .strictObject({
    version: z
      .literal(MANIFEST_VERSION, { error: `must be ${MANIFEST_VERSION}; a later format needs a later Gharial` })
      .default(MANIFEST_VERSION)
      .describe("Of the manifest format."),
    name: datasetName.describe("Also the first boot environment's name."),
    target: target.prefault({}),
    software: z.array(software).min(1).describe("Installed in this order. The first entry brings the base system."),
    system: system.prefault({}),
    checkpoints: listOf(checkpoint).describe("Steps of your own."),
  })
  .meta({ title: "Gharial manifest" });

/** A manifest with every default filled in. */
export type Manifest = z.output<typeof manifestSchema>;

/** A manifest as it may be written. */
export type ManifestInput = z.input<typeof manifestSchema>;

export function manifestJsonSchema(): object {
  return z.toJSONSchema(manifestSchema, { io: "input", target: "draft-7" });
}

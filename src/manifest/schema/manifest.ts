import * as z from "zod";
import { boot } from "./boot.js";
import { build, output } from "./build.js";
import { checkpoint } from "./checkpoints.js";
import { datasetName, hostPath, line, listOf, location, proxyUrl } from "./common.js";
import { publisher } from "./ips.js";
import { software } from "./software.js";
import { system } from "./system.js";
import { target } from "./target.js";
import { unused } from "./unused.js";

export const MANIFEST_VERSION = 1;

const MOST_CHECKPOINTS = 1000;

export const manifestSchema = z
  .strictObject({
    version: z
      .literal(MANIFEST_VERSION, { error: `must be ${MANIFEST_VERSION}; a later format needs a later Gharial` })
      .default(MANIFEST_VERSION)
      .describe("Of the manifest format."),
    name: datasetName.describe("Also the first boot environment's name."),
    label: line.optional().describe("The name by which an install service knows the manifest."),
    proxy: proxyUrl.optional().describe("For all downloads, unless an entry of software has its own."),
    reboot: z.boolean().optional().describe("Restart after an unattended install."),
    target: target.prefault({}),
    software: z.array(software).describe("Installed in this order. The first entry brings the base system."),
    publishers: listOf(publisher).describe("The installed system's IPS publishers, in place of those of the install."),
    system: system.prefault({}),
    boot: boot.prefault({}).describe("The boot menu."),
    zones: listOf(
      z.strictObject({
        name: datasetName,
        source: location.describe("What `zonecfg export` printed."),
        manifest: hostPath
          .optional()
          .describe("Its software and settings. By default, the least system from the host's archives."),
      }),
    ),
    checkpoints: listOf(checkpoint, MOST_CHECKPOINTS).describe("Steps of your own."),
    outputs: listOf(output).describe("What `gharial build` makes; by default a raw image."),
    build: build.optional().describe("For the distribution constructor."),
    unused,
  })
  .meta({ title: "Gharial manifest" });

/** A manifest with every default filled in. */
export type Manifest = z.output<typeof manifestSchema>;

/** A manifest as it may be written. */
export type ManifestInput = z.input<typeof manifestSchema>;

export function manifestJsonSchema(): object {
  return z.toJSONSchema(manifestSchema, { io: "input", target: "draft-7" });
}

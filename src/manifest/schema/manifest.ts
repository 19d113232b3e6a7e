import * as z from "zod";
import { LOG_LEVELS } from "../../base/log.js";
import { build, output } from "./build.js";
import { datasetName, hostPath, kernelArgument, line, listOf, location, proxyUrl, shaped } from "./common.js";
import { publisher, software } from "./software.js";
import { system } from "./system.js";
import { target } from "./target.js";

const bootEntry = z.strictObject({
  titleSuffix: line,
  kernelArguments: listOf(kernelArgument).describe("Added to those of the system."),
  default: z.boolean().default(false).describe("It boots unless another is chosen. The last one so marked wins."),
  at: z.enum(["start", "end"]).default("end"),
});

const boot = z.strictObject({
  title: line.optional().describe("By default the boot environment's name."),
  timeout: z.int().min(-1).max(3600).optional().describe("In seconds; -1 waits for ever."),
  entries: listOf(bootEntry).describe("More entries for the same system."),
});

export type BootSettings = z.output<typeof boot>;

const stepName = shaped(
  /^\w[\w.-]{0,99}$/,
  'at most 100 letters, digits, ".", "_" and "-", not starting with "." or "-"',
);

export const checkpoint = z.strictObject({
  name: stepName,
  description: line.optional().describe("Shown while it runs."),
  before: stepName.optional().describe("The step that it goes in front of: finish, unless `after` is given."),
  after: stepName.optional(),
  run: shaped(/^[^\0]*$/, "a script")
    .optional()
    .describe("A script for `sh -e`, in which %{path} is expanded."),
  in: z.enum(["target", "host"]).optional().describe("Where the script runs: in the target by default."),
  network: z.boolean().optional().describe("Lets a script in the target use the host's network."),
  module: hostPath.optional().describe("A JavaScript module, in place of `run`."),
  args: z.unknown().optional().describe("For the module. %{path} is expanded in its text."),
  inputs: listOf(hostPath).describe("Files and folders that it uses. A change to one makes it run again."),
  cache: z.boolean().optional().describe("With false, neither it nor any later step is taken from the step cache."),
  estimate: z.number().min(0).optional().describe("Rough seconds, for the progress bar."),
  logLevel: z.enum(LOG_LEVELS).optional().describe("The least level that it logs."),
});

export type CustomCheckpoint = z.output<typeof checkpoint>;

const unusedItem = z.strictObject({
  what: line,
  decides: z
    .enum(["disk", "system"])
    .optional()
    .describe("Skipping it changes which disk is written, or may leave no system."),
});

const unused = listOf(unusedItem).describe("What a Caiman file asked for that has no counterpart here.");

export type Unused = z.output<typeof unusedItem>;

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

/** Settings that are laid over those of a manifest. */
export const profileSchema = z.strictObject({
  version: manifestSchema.shape.version,
  profile: line.optional().describe("Its name."),
  system: manifestSchema.shape.system,
  unused: manifestSchema.shape.unused,
});

/** Only what the profile says: a default would override the manifest. */
export type Profile = z.input<typeof profileSchema>;

import * as z from "zod";
import { LOG_LEVELS } from "../../base/log.js";
import { hostPath, line, listOf, location, shaped, size } from "./common.js";

export const DISK_FORMATS = ["raw", "qcow2", "vmdk", "vhdx"] as const;
export const COMPRESSIONS = ["zstd", "xz", "gzip", "lz4", "none"] as const;

export const output = z.enum([...DISK_FORMATS, "tar", "iso", "usb", "netboot", "repository"]);

const repository = z.strictObject({
  publisher: shaped(/^[A-Za-z0-9][\w.-]*$/, "a publisher's name")
    .optional()
    .describe("By default the manifest's name."),
  sign: z
    .strictObject({ key: hostPath, certificate: hostPath, intermediates: listOf(hostPath) })
    .optional()
    .describe("PEM files with which each package is signed."),
});

const step = z.strictObject({
  name: line.describe("Software and configurations of the same name belong to it."),
  description: line.optional(),
  module: line.describe("As Caiman names it, such as solaris_install/transfer/ips."),
  class: line,
  logLevel: z.enum(LOG_LEVELS).optional(),
  args: z.string().optional().describe("One text, not split into words."),
  kwargs: z.record(line, z.union([z.string(), z.array(z.string())])).default({}),
});

const configuration = z.strictObject({
  name: line,
  type: z.enum(["network", "sysconf", "user", "zone"]).default("user"),
  source: location,
  destination: line.optional(),
  validator: z.strictObject({ path: line.optional(), args: line.optional(), onError: line.default("stop") }).optional(),
});

export const build = z.strictObject({
  name: shaped(/^[^./\x00-\x1f-][^/\x00-\x1f]*$/, "a file's name")
    .optional()
    .describe("Of the outputs. By default the manifest's name."),
  timestamp: z.boolean().default(false).describe("Add the time to the outputs' names."),
  kind: z.enum(["media", "vm"]).optional(),
  maxSize: size.optional().describe("Of the media."),
  stopOnError: z.boolean().default(true),
  order: listOf(line).describe("Names of steps, which then run in this order."),
  compression: z.enum(COMPRESSIONS).default("zstd").describe("Of the live system's root image."),
  install: hostPath
    .optional()
    .describe("A manifest that the media install unattended, or a folder with install.yaml and the files it names."),
  repository: repository.prefault({}),
  steps: listOf(step).describe("The whole build as Caiman's checkpoints, in order."),
  configurations: listOf(configuration),
});

export type Build = z.output<typeof build>;
export type BuildStep = z.output<typeof step>;
export type Output = z.output<typeof output>;
export type DiskFormat = (typeof DISK_FORMATS)[number];
export type Compression = (typeof COMPRESSIONS)[number];

/** The steps that a build adds to an install's, each with those of them that it needs. */
export const OUTPUT_STEPS = {
  packages: [],
  tar: [],
  repository: [],
  "live-files": [],
  "live-setup": ["live-files"],
  "live-initramfs": ["live-setup"],
  "live-menu": ["live-files"],
  "live-root": ["live-files"],
  iso: ["live-initramfs", "live-menu", "live-root"],
  usb: ["iso"],
  netboot: ["live-initramfs", "live-root"],
} as const;

export type OutputStep = keyof typeof OUTPUT_STEPS;

export function isOutputStep(name: string): name is OutputStep {
  return Object.hasOwn(OUTPUT_STEPS, name);
}

/** In the order of the outputs. Disk images have no step of their own: `finish` writes them. */
export function outputSteps(outputs: readonly Output[]): OutputStep[] {
  const withNeeds = (step: OutputStep): OutputStep[] => [...OUTPUT_STEPS[step].flatMap(withNeeds), step];
  const wanted = outputs.flatMap((output) => (isOutputStep(output) ? withNeeds(output) : []));
  return outputs.length === 0 ? [] : [...new Set<OutputStep>(["packages", ...wanted])];
}

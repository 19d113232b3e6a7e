import * as z from "zod";
import { LOG_LEVELS } from "../../base/log.js";
import { line, listOf, location, size } from "./common.js";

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
  name: line.optional().describe("Of the outputs. By default the manifest's name."),
  timestamp: z.boolean().default(false).describe("Add the time to the outputs' names."),
  kind: z.enum(["media", "vm"]).optional(),
  maxSize: size.optional().describe("Of the media."),
  stopOnError: z.boolean().default(true),
  steps: listOf(step).describe("The whole build, in order."),
  configurations: listOf(configuration),
});

export type Build = z.output<typeof build>;

import * as z from "zod";
import { LOG_LEVELS } from "../../base/log.js";
import { hostPath, line, listOf, shaped } from "./common.js";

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

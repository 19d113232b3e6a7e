import * as z from "zod";
import { kernelArgument, line, listOf } from "./common.js";

const entry = z.strictObject({
  titleSuffix: line,
  kernelArguments: listOf(kernelArgument).describe("Added to those of the system."),
  default: z.boolean().default(false).describe("It boots unless another is chosen. The last one so marked wins."),
  at: z.enum(["start", "end"]).default("end"),
});

export const boot = z.strictObject({
  title: line.optional().describe("By default the boot environment's name."),
  timeout: z.int().min(-1).max(3600).optional().describe("In seconds; -1 waits for ever."),
  entries: listOf(entry).describe("More entries for the same system."),
});

export type BootSettings = z.output<typeof boot>;

import * as z from "zod";
import { line, listOf } from "./common.js";

const item = z.strictObject({
  what: line,
  decides: z
    .enum(["disk", "system"])
    .optional()
    .describe("Skipping it changes which disk is written, or may leave no system."),
});

export const unused = listOf(item).describe("What a Caiman file asked for that has no counterpart here.");

export type Unused = z.output<typeof item>;

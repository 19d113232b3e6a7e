import * as z from "zod";
import { line } from "./common.js";
import { manifestSchema } from "./manifest.js";

/** Settings that are laid over those of a manifest. */
export const profileSchema = z.strictObject({
  version: manifestSchema.shape.version,
  profile: line.optional().describe("Its name."),
  system: manifestSchema.shape.system,
  unused: manifestSchema.shape.unused,
});

/** Only what the profile says: a default would override the manifest. */
export type Profile = z.input<typeof profileSchema>;

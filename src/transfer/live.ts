import { existsSync } from "node:fs";
import { join } from "node:path";
import { InputErrors } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { cpio } from "../manifest/schema/transfers.js";
import { planOverlay } from "./cpio.js";
import { LIVE_IMAGE, lackedByMedium } from "./medium.js";
import type { PlanContext, Transfer } from "./transfer.js";

/** Copies the system that this machine's live medium holds. */
export async function planLive(context: PlanContext): Promise<Transfer> {
  const { document, path, requiredPackages } = context;
  const refuse = (message: string, hint: string): InputErrors =>
    new InputErrors([document.problem(path, message, { hint })]);
  if (!existsSync(join(LIVE_IMAGE, "usr"))) {
    throw refuse("this machine was not started from a live medium", "Boot the ISO, or name other software.");
  }
  const lacking = lackedByMedium(requiredPackages);
  if (lacking.length > 0) {
    const message = `this manifest needs ${lacking.join(", ")}, which the medium lacks`;
    throw refuse(message, "Add that to the software of the medium, and build it again.");
  }
  const copy = await planOverlay(cpio.parse({ type: "cpio", source: LIVE_IMAGE, owners: "keep" }), context);
  // Hashing the whole image would take as long as copying it.
  const data = new Tree("/").read("/etc/gharial/medium");
  return { ...copy, description: "the system on this medium", inputs: { data, paths: [] } };
}

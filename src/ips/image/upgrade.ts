import { packageVersion } from "../../base/package.js";
import type { Plan } from "../plan/plan.js";
import { appendHistory, describePackageChanges } from "./history.js";
import { Image } from "./image.js";
import { type ChangeOptions, changeImage } from "./operate.js";

/** Updates every package of an image that is not running, and notes that in its history. Nothing, if it is up to date. */
export async function upgradeImage(root: string, options: ChangeOptions): Promise<Plan | undefined> {
  const image = Image.open(root);
  const start = new Date().toISOString();
  const { plan } = await changeImage(image, { kind: "update", patterns: [] }, options);
  if (!plan || options.dryRun) return plan;
  appendHistory(image, {
    operation: "update",
    outcome: "Succeeded",
    start,
    finish: new Date().toISOString(),
    uid: process.getuid?.() ?? 0,
    command: "gharial update",
    clientVersion: packageVersion(),
    changes: describePackageChanges(plan),
  });
  return plan;
}

import { packageVersion } from "../../base/package.js";
import { applyPlan } from "../apply/apply.js";
import { planChild } from "../linked/plan-children.js";
import type { Plan } from "../plan/plan.js";
import { appendHistory, describePlan } from "./history.js";
import { Image } from "./image.js";
import { Known } from "./known.js";
import { type ChangeOptions, changeImage, refuseUnacceptedLicences } from "./operate.js";

const EVERYTHING = { kind: "update", patterns: [] } as const;

/** A zone, and the root of the host that it belongs to. */
export interface ZoneOfHost {
  readonly zone: string;
  readonly hostRoot: string;
}

/** Updates every package of an image that is not running, and notes that in its history. Nothing, if it is up to date. */
export async function upgradeImage(root: string, options: ChangeOptions, link?: ZoneOfHost): Promise<Plan | undefined> {
  const image = Image.open(root);
  const start = new Date().toISOString();
  const plan = link ? await upgradeZone(image, link, options) : (await changeImage(image, EVERYTHING, options)).plan;
  if (!plan || options.dryRun) return plan;
  appendHistory(image, {
    operation: "update",
    outcome: "Succeeded",
    start,
    finish: new Date().toISOString(),
    uid: process.getuid?.() ?? 0,
    command: "gharial update",
    clientVersion: packageVersion(),
    ...describePlan(plan),
  });
  return plan;
}

/** As far as the host allows, and from the host's publishers too. */
async function upgradeZone(
  image: Image,
  { zone, hostRoot }: ZoneOfHost,
  options: ChangeOptions,
): Promise<Plan | undefined> {
  const host = Image.open(hostRoot);
  const parent = { image: host, known: await Known.open(host, options) };
  const child = { name: `zone:${zone}`, root: image.root, path: image.root, isCloned: true };
  using _lock = image.lock();
  const planned = await planChild(parent, child, image, EVERYTHING, options);
  if (!planned) return undefined;
  const { plan, known } = planned;
  if (!plan.isOnlyRecord) await options.onPlan?.(plan, { kind: "in-place" }, known, []);
  if (!options.dryRun) {
    if (!options.accept) refuseUnacceptedLicences([plan]);
    await applyPlan(image, plan, known, options);
  }
  return plan.isOnlyRecord ? undefined : plan;
}

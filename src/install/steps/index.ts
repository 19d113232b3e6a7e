import type { Checkpoint } from "../../engine/index.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import type { InstallPlan } from "../plan.js";
import { zonesStep } from "../zones.js";
import { bootStep } from "./boot.js";
import { configureStep, localeStep } from "./configure.js";
import { finishStep } from "./finish.js";
import { initramfsStep } from "./initramfs.js";
import { targetStep } from "./target.js";
import { downloadStep, transferSteps } from "./transfer.js";

/** The installer's own steps, in order. The plan only improves their estimates. */
export function standardSteps(manifest: Manifest, plan?: InstallPlan): Checkpoint[] {
  const software = [downloadStep(plan), targetStep, ...transferSteps(manifest, plan)];
  const zones = manifest.zones.length > 0 ? [zonesStep(plan?.zones)] : [];
  return [...software, initramfsStep, localeStep, configureStep, bootStep, ...zones, finishStep];
}

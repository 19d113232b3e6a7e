import type { Checkpoint } from "../engine/index.js";
import type { BuildSteps } from "../install/assemble.js";
import { isOutputStep, type OutputStep } from "../manifest/outputs.js";
import { type BuildImage, finishBuild } from "./finish.js";
import { liveFilesStep, liveSetupStep } from "./live/files.js";
import { liveInitramfsStep, liveRootStep } from "./live/images.js";
import { isoStep, usbStep } from "./live/iso.js";
import { liveMenuStep } from "./live/menu.js";
import { netbootStep } from "./live/netboot.js";
import { packagesStep } from "./packages.js";
import type { Recipe } from "./recipe.js";
import { repositoryStep } from "./repository/step.js";
import { tarStep } from "./tar.js";

const STEPS: Readonly<Record<OutputStep, Checkpoint>> = {
  packages: packagesStep,
  tar: tarStep,
  repository: repositoryStep,
  "live-files": liveFilesStep,
  "live-setup": liveSetupStep,
  "live-initramfs": liveInitramfsStep,
  "live-menu": liveMenuStep,
  "live-root": liveRootStep,
  iso: isoStep,
  usb: usbStep,
  netboot: netbootStep,
};

export function buildSteps(recipe: Recipe, image: () => BuildImage): BuildSteps {
  return (name, own) => {
    const step = own ? (name === "finish" ? finishBuild(own, recipe, image) : own) : isOutputStep(name) && STEPS[name];
    if (!step) return undefined;
    const alias = recipe.aliases.get(name);
    if (!alias) return step;
    const cacheName = step.cacheName ?? name;
    return { ...step, cacheName, name: alias.name, description: alias.description ?? step.description };
  };
}

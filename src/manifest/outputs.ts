import type { Output } from "./schema/build.js";

/** The steps that a build adds to an install's, each with those of them that it needs. */
export const OUTPUT_STEPS = {
  packages: [],
  tar: [],
  repository: [],
  "live-files": [],
  "live-setup": ["live-files"],
  "live-initramfs": ["live-setup"],
  "live-menu": ["live-files"],
  "live-root": ["live-files"],
  iso: ["live-initramfs", "live-menu", "live-root"],
  usb: ["iso"],
  netboot: ["live-initramfs", "live-root"],
} as const;

export type OutputStep = keyof typeof OUTPUT_STEPS;

export function isOutputStep(name: string): name is OutputStep {
  return Object.hasOwn(OUTPUT_STEPS, name);
}

/** In the order of the outputs. Disk images have no step of their own: `finish` writes them. */
export function outputSteps(outputs: readonly Output[]): OutputStep[] {
  const withNeeds = (step: OutputStep): OutputStep[] => [...OUTPUT_STEPS[step].flatMap(withNeeds), step];
  const wanted = outputs.flatMap((output) => (isOutputStep(output) ? withNeeds(output) : []));
  return outputs.length === 0 ? [] : [...new Set<OutputStep>(["packages", ...wanted])];
}

import { sha256 } from "../../base/hash.js";
import { required } from "../../base/parse.js";
import { decodeEnvironmentFacts } from "../../be/facts.js";
import { datasetOf } from "../../be/names.js";
import { installLoader } from "../../boot/loader.js";
import type { Manifest } from "../../manifest/schema/manifest.js";
import { TARGET } from "../open-target.js";
import { configureStep, localeStep } from "./configure.js";
import { finishStep } from "./finish.js";
import { initramfsStep } from "./initramfs.js";
import type { InstallStep } from "./step.js";
import { targetStep } from "./target.js";
import { softwareSteps } from "./transfer.js";

/** The installer's own steps by name, in order. */
export function installSteps(manifest: Manifest): Map<string, InstallStep> {
  const steps = [
    ...softwareSteps(manifest, targetStep),
    initramfsStep,
    localeStep,
    configureStep,
    bootStep,
    ...(manifest.zones.length > 0 ? [zonesStep] : []),
    finishStep,
  ];
  return new Map(steps.map((step) => [step.name, step]));
}

const zonesStep: InstallStep = {
  name: "zones",
  description: "Installing zones",
  estimate: ({ plan }) => plan.zones?.transfers.reduce((sum, { estimate }) => sum + estimate, 1) ?? 1,
  inputs: ({ plan }) => ({ zones: sha256(JSON.stringify(plan.zones?.inputs ?? null)) }),
  async run({ plan, target }, context): Promise<void> {
    const { data, log, signal, progress } = context;
    const { pool, workPool, system } = await target.open(context);
    const dataset = datasetOf(data.get(TARGET).environment);
    const { facts = {} } = (await pool.list()).datasets.find(({ name }) => name === dataset) ?? {};
    const parent = required(decodeEnvironmentFacts(facts), "the new boot environment's uuid").uuid;
    await plan.zones?.install({ pool: workPool, finalPool: pool, parent, system }, { log, signal, progress });
  },
};

const bootStep: InstallStep = {
  name: "boot",
  description: "Installing the boot loader",
  async run({ target }, context): Promise<void> {
    const { log, signal } = context;
    const { bootDisks, system } = await target.open(context);
    for (const disk of bootDisks)
      await installLoader(disk, { root: system.root, namespace: system.namespace, log, signal });
  },
};

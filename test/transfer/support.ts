import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { describeError } from "../../src/base/errors.js";
import { MountNamespace } from "../../src/base/namespace.js";
import { MountedSystem } from "../../src/base/sandbox.js";
import { loadManifest } from "../../src/library/manifest.js";
import { planTransfers } from "../../src/transfer/plan.js";
import { scratch, tool } from "../support/commands.js";

/** A folder for sources, and an empty system that software can be put into. */
export async function workshop() {
  const folder = scratch();
  const root = join(folder, "root");
  mkdirSync(root);
  const namespace = await MountNamespace.create();
  onTestFinished(() => namespace[Symbol.asyncDispose]());
  const system = new MountedSystem(namespace, root);
  const messages: string[] = [];

  /** An entry that changes nothing comes first, so that this one is an overlay. */
  async function plan(software: object, rest = {}) {
    const manifest = { name: "a", software: [{ type: "cpio", remove: ["nothing"] }, software], ...rest };
    writeFileSync(join(folder, "m.yaml"), JSON.stringify(manifest));
    const document = await loadManifest(join(folder, "m.yaml"));
    return (await planTransfers({ document, cache: join(folder, "cache"), requiredPackages: [] }))[1];
  }

  async function install(software: object, context = {}) {
    const transfer = await plan(software);
    const all = { progress: (_, message) => messages.push(message), ...context };
    await transfer.download?.(all);
    await transfer.install(system, all);
    return transfer;
  }

  const sh = (script: string) => tool("bash", "-ec", `cd "$0"; umask 022; ${script}`, folder);
  return { folder, root, system, messages, plan, install, sh };
}

export const failureOf = (work: Promise<unknown>) => work.then(() => "it succeeded", describeError);

import { existsSync } from "node:fs";
import { join } from "node:path";
import { InputErrors } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { cpio } from "../manifest/schema/software.js";
import { releaseOfSystem } from "../platform/index.js";
import { planOverlay } from "./cpio.js";
import { installedPackages, namesOf } from "./deb/control.js";
import { isCoveredBy } from "./deb/resolve.js";
import type { PlanContext, Transfer } from "./transfer.js";

/** Where a live system has its root image as it was built, without its own files and all that it has written since. */
export const LIVE_IMAGE = "/run/initramfs/system";

/** The medium is read-only, so its packages are listed only once. */
let provided: ReadonlySet<string> | undefined;

/** Those of the packages that the live medium's system does not have. */
export function lackedByMedium(names: readonly string[]): string[] {
  const known = (provided ??= readProvided(new Tree(LIVE_IMAGE)));
  return names.filter((name) => !isCoveredBy(name, known));
}

function readProvided(system: Tree): Set<string> {
  const names = installedPackages(system).flatMap(namesOf);
  return new Set([...names, ...(releaseOfSystem(system)?.unsplitPackages ?? [])]);
}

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

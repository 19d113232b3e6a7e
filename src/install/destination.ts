import { GharialError, InputError } from "../base/errors.js";
import type { ManifestDocument } from "../manifest/document.js";
import { BACKENDS } from "../storage/backends.js";
import type { Destination } from "../target/destination.js";
import { enforcesSecureBoot } from "../target/discovery/firmware.js";
import { type DiskOptions, DiskSet } from "../target/disk-set.js";
import { ImageFile, type ImageOptions } from "../target/image-file.js";
import { rootOf } from "../target/plan.js";
import { rootPoolOf } from "../target/pools.js";
import type { InstallPlan } from "./plan.js";
import { type PlanSummary, summarize } from "./summary.js";

export interface DestinationOptions extends ImageOptions, DiskOptions {
  /** The image file to make. Without it, the install goes onto this machine's disks. */
  readonly image?: string;
  /** Is shown the plan, and must agree, before anything is written to a disk. An image needs none. */
  readonly confirm?: (plan: PlanSummary) => boolean | Promise<boolean>;
}

export function destinationFor(document: ManifestDocument, options: DestinationOptions): Destination {
  const root = rootPoolOf(document.manifest.target);
  if (root?.action !== "create" && root?.action !== "existing") {
    throw document.problem(["target", "pools"], "there is no root pool to install into", {
      hint: "Give a new or existing pool `root: true`.",
    });
  }
  const { image, disks, wipe, size, sectorSize, force } = options;
  if (image !== undefined) {
    if (disks !== undefined || wipe) throw new InputError("usage", "--disk and --wipe do not go with --image");
    return new ImageFile(image, options);
  }
  if (size !== undefined || sectorSize !== undefined || force) {
    throw new InputError("usage", "--size, --sector-size and --force go only with --image");
  }
  return new DiskSet(options);
}

/** A driver that is compiled here is signed by no key that the firmware knows. */
export function requireBootable({ document, destination, target }: InstallPlan): void {
  const { type } = rootOf(target);
  if (destination.kind !== "disks" || !BACKENDS[type].hasOwnDriver || !enforcesSecureBoot()) return;
  const message = `Secure Boot is on, and would refuse the module that a root pool of type ${type} needs`;
  throw document.problem(["target", "pools", target.pools.findIndex(({ root }) => root)], message, {
    hint: "Turn it off for the install. docs/zfs.md says how to enrol a key, so that it can be turned on again.",
  });
}

export async function requireConsent(plan: InstallPlan, { confirm }: DestinationOptions): Promise<void> {
  const { kind, isResumed } = plan.destination;
  if (kind === "image" || isResumed || (await confirm?.(summarize(plan)))) return;
  throw new GharialError("declined", "the plan was not agreed to, and nothing was written");
}

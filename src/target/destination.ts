import type { Operation } from "../base/log.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { TargetPlan } from "./plan.js";

/** Where an install goes: a new image, or disks. */
export interface Destination {
  readonly kind: "image" | "disks";
  /** For messages. */
  readonly name: string;
  /** The folder in which an unfinished install keeps its state. */
  readonly workFolder: string;
  /** Refuses what would fail whatever the software. It is quick, and comes before the network is used. */
  check(document: ManifestDocument, operation: Operation): Promise<void>;
  plan(document: ManifestDocument, installedSize: number, operation: Operation): Promise<TargetPlan>;
  /** Whether `plan` goes on with one that was agreed to and carried out before. */
  readonly isResumed: boolean;
  /** Makes the partitions. */
  partition(plan: TargetPlan, operation: Operation): Promise<void>;
  /** Notes the uuid of a pool or boot environment that this install made, and that a later try may so replace. */
  noteMade(uuid: string): void;
  hasMade(uuid: string): boolean;
  /** Throws away an unfinished install, as far as that can be done. */
  discard(): void;
  /** What an unfinished install has left for the user to deal with, if anything. */
  leftover(): { place: string; cause: string; remedy: string } | undefined;
  /** Hands over the result, which must no longer be mounted. */
  publish(): void;
}

// What we note on the datasets. A fact that this release does not know is kept as it is.
import * as z from "zod/mini";
import { tryParseJson } from "../base/json.js";
import type { BootState } from "../boot/state.js";
import type { Facts } from "../storage/pool.js";

/** `auto` may be pruned. `noevict` keeps its kernel in the boot pool. */
export type Policy = "static" | "auto" | "noevict";

/** A boot environment's kernel and initramfs, by their names in the boot pool's store. */
export interface BootFiles {
  readonly version: string;
  readonly kernel: string;
  readonly initramfs: string;
  /** The sizes and times of the originals, which spare us hashing them again. */
  readonly stamp: string;
  /** What the pool says of the driver that they have for it. */
  readonly driver?: string;
}

/** What is still to be merged into an update when it boots. */
export interface CarryOver {
  /** The boot environment that ran when the update was made, by uuid. */
  readonly from: string;
  /** The snapshot of it, by uuid, whose content the update has already. */
  readonly base: string;
  /** With 2, the update's dataset comes from a clone of `base`. Release 0.1.0 wrote no format, and did not ensure that. */
  readonly format?: 2;
  /** The update has booted. This snapshot of it, by uuid, shows it before any service ran. */
  readonly tried?: string;
  /**
   * In format 1, the update's own snapshot from before a merge that has not finished. In format 2 it repeats `tried`,
   * because an old system with release 0.1.0 destroys every snapshot that is not named here.
   */
  readonly before?: string;
  /** It is a rollback that takes the data back too, so only settings are carried over. */
  readonly hasOwnData?: true;
}

export interface UpdateRecord {
  /** The last good boot environment before it, by uuid. */
  readonly fallback: string;
  /** Seconds from the kernel's start within which the checks must pass. */
  readonly deadline: number;
  readonly log?: string;
  /** It has passed its trial, or has been booted as the default without one. */
  readonly accepted?: true;
  /** Its trial passes only when someone confirms it. */
  readonly needsConfirmation?: true;
  /** How the system that made it was unlocked. Its trial may need a person only if that boot did. */
  readonly unlockedBy?: string;
  /** The names of the checks that its trial leaves out. */
  readonly skippedChecks?: readonly string[];
  /** It is a rollback to the boot environment of this name. */
  readonly rollbackTo?: string;
  /** What the carry-over could not bring along. */
  readonly notes?: readonly string[];
}

/** One more way to boot a boot environment, which is never the default. */
export interface ExtraEntry {
  readonly titleSuffix: string;
  /** Added to its own. */
  readonly kernelArguments: readonly string[];
  /** Before its main entry in the menu, or after. */
  readonly at: "start" | "end";
}

export interface SystemFacts {
  readonly kernelArguments: readonly string[];
  readonly bootFiles?: BootFiles;
}

export interface EnvironmentFacts extends SystemFacts {
  readonly uuid: string;
  readonly policies: readonly Policy[];
  readonly description?: string;
  readonly extraEntries?: readonly ExtraEntry[];
  /** The boot environment that it was cloned from, by uuid. */
  readonly parent?: string;
  /** Its nearest ancestor, by uuid, once `parent` is destroyed. A rollback never takes this for the parent. */
  readonly ancestor?: string;
  /** The user's own, with a colon in their names. */
  readonly properties?: Readonly<Record<string, string>>;
  /** Still being filled. It is not listed, and if its maker dies, the next change destroys it. */
  readonly incomplete?: true;
  /** An update that is whole, and about to be set to boot. Until the boot state names it, it counts as incomplete. */
  readonly activating?: true;
  readonly carryOver?: CarryOver;
  readonly update?: UpdateRecord;
  /** It holds what was written during a failed trial of this update, by uuid. */
  readonly keptFrom?: string;
  /** The last update that was tried from it, if that did not get as far as a boot environment. */
  readonly failedUpdate?: { readonly time: string; readonly reason: string; readonly log?: string };
}

/** What every boot environment has, be it the host's or a zone's. */
export type CommonFacts = Pick<EnvironmentFacts, "uuid" | "description" | "properties" | "carryOver">;

/** Of a zone's boot environment. */
export interface ZoneFacts extends CommonFacts {
  /** The host's boot environment that it belongs to, by uuid. If there is none such, it is an orphan. */
  readonly parent: string;
  /** Of a zone's boot environments with one parent, the one with the highest number boots. */
  readonly active?: number;
  /** Its parent is being made or destroyed, and it must not outlast a parent that is not there. */
  readonly tentative?: true;
  /** It counts for as long as its parent has one. */
  readonly carryOver?: CarryOver;
}

export interface SnapshotFacts extends Partial<SystemFacts> {
  readonly uuid?: string;
  /** We took it for our own ends, and destroy it when nothing needs it any more. */
  readonly automatic?: true;
}

/** The fact that marks a dataset's snapshot as one that only a backup needs. */
export const FOR_BACKUP = "backup";

/** The fact that marks a shared dataset's snapshot from before an update migrated data there. It has the update's uuid. */
export const BEFORE_UPDATE = "before-update";

/** The facts and the boot state cannot change in one step, so the boot state decides whether an update was made. */
export function isIncomplete({ uuid, incomplete, activating, carryOver }: EnvironmentFacts, state: BootState): boolean {
  if (!activating) return incomplete === true;
  const hasBooted = carryOver === undefined || carryOver.tried !== undefined;
  return !hasBooted && ![state.default, state.once, state.trial].includes(uuid);
}

/** The uuids of the snapshots that a first boot will read. */
export function snapshotsAwaitedBy({ carryOver }: { readonly carryOver?: CarryOver }): string[] {
  return [carryOver?.base, carryOver?.before, carryOver?.tried].filter((uuid) => uuid !== undefined);
}

/** Each fact is stored as JSON, under its name in lower case with dashes. */
export function encodeFacts(facts: CommonFacts | EnvironmentFacts | ZoneFacts | SnapshotFacts): Facts {
  const present = Object.entries(facts).filter(([, value]) => value !== undefined);
  const dashed = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return Object.fromEntries(present.map(([name, value]) => [dashed(name), JSON.stringify(value)]));
}

export function decodeEnvironmentFacts(stored: Facts): EnvironmentFacts | undefined {
  const facts = decode(stored) as Partial<EnvironmentFacts>;
  if (facts.uuid === undefined) return undefined;
  return { policies: ["static"], kernelArguments: [], ...facts, uuid: facts.uuid };
}

export function decodeZoneFacts(stored: Facts): ZoneFacts | undefined {
  const { uuid, parent, ...others } = decode(stored) as Partial<ZoneFacts>;
  return uuid === undefined || parent === undefined ? undefined : { ...others, uuid, parent };
}

export function decodeSnapshotFacts(stored: Facts): SnapshotFacts {
  return decode(stored);
}

const ANY = z.unknown();
const camelNames = new Map<string, string>();
const decoded = new WeakMap<Facts, Record<string, unknown>>();

/** Remembers its work, since one command may list hundreds of datasets several times. */
function decode(stored: Facts): Record<string, unknown> {
  let facts = decoded.get(stored);
  if (facts) return facts;
  facts = {};
  for (const [name, text] of Object.entries(stored)) {
    const camel = camelNames.get(name) ?? name.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase());
    camelNames.set(name, camel);
    const value = tryParseJson(text, ANY);
    // Other users of the pool may write plain text.
    facts[camel] = value === undefined ? text : value;
  }
  decoded.set(stored, facts);
  return facts;
}

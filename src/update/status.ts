import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { Tree } from "../base/tree.js";
import { findKernel } from "../be/kernels.js";
import { type MirrorStatus, readMirror } from "../recovery/mirror.js";
import { EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";
import { CONFLICTS } from "./paths.js";
import { type KeptData, listKeptData, readTrial, type Trial } from "./trial/report.js";

export interface Status {
  readonly running: string | null;
  readonly next: string | null;
  readonly default: string | null;
  /** What was running before the default was updated into being. */
  readonly previous: string | null;
  readonly trial: Trial | null;
  readonly kept: readonly KeptData[];
  /** The last update, if it failed before it could boot. */
  readonly failedUpdate: { readonly time: string; readonly reason: string; readonly log: string | null } | null;
  readonly conflicts: readonly Conflict[];
  readonly warnings: readonly string[];
  /** In bytes. */
  readonly pool: { readonly name: string; readonly size: number; readonly free: number };
  readonly mirror: MirrorStatus | null;
  readonly bootPool: { readonly size: number; readonly used: number };
}

export interface Conflict {
  /** Has the version from before the reboot. */
  readonly path: string;
  /** Has the update's. Deleting this file settles the conflict. */
  readonly kept: string;
}

export async function readStatus(system: System): Promise<Status> {
  const { pool, boot } = system;
  const list = await EnvironmentList.read(system);
  const current = list.current;
  const { failedUpdate } = current.facts;
  await using files = await pool.open(current.dataset);
  const { size, used } = boot.usage();
  return {
    running: list.running?.name ?? null,
    next: list.next?.name ?? null,
    default: list.default?.name ?? null,
    previous: list.withUuid(list.default?.facts.update?.fallback)?.name ?? null,
    trial: await readTrial(system, list),
    kept: listKeptData(list),
    failedUpdate: failedUpdate ? { ...failedUpdate, log: failedUpdate.log ?? null } : null,
    conflicts: listConflicts(new Tree(files.root)),
    warnings: collectWarnings(list, files.root),
    pool: { name: pool.name, ...(await pool.capacity()) },
    mirror: await readMirror(system),
    bootPool: { size, used },
  };
}

function listConflicts(tree: Tree): Conflict[] {
  const folder = tree.resolve(CONFLICTS);
  const list = (path: string): string[] =>
    (unlessMissing(() => readdirSync(path, { withFileTypes: true })) ?? []).flatMap((entry) =>
      entry.isDirectory() ? list(join(path, entry.name)) : relative(folder, join(path, entry.name)),
    );
  return list(folder)
    .sort()
    .map((path) => ({ path: `/${path.replace(/\.removed$/, "")}`, kept: join(CONFLICTS, path) }));
}

function collectWarnings(list: EnvironmentList, root: string): string[] {
  const { name, facts } = list.current;
  const warnings = [...(facts.update?.notes ?? [])];
  // A first boot gives the kernel other times, and the boot pool takes note of them when the update is accepted.
  if (!facts.carryOver && findKernel(root)?.stamp !== facts.bootFiles?.stamp) {
    warnings.push(`the boot pool lacks the kernel that ${name} has now; \`bootadm update-archive\` copies it`);
  }
  if (!list.default) warnings.push("no boot environment is the default; `beadm activate` makes one so");
  return warnings;
}

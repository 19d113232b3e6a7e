// The library's ways in. Each opens the system itself.
import { Scope } from "../base/scope.js";
import { openSystem, type System } from "../be/system.js";
import type { RollbackOptions, SystemOptions, UpdateOptions, UpdateTransaction } from "./api.js";
import { classifyIn, type PathKind } from "./kinds/explain.js";
import { beginRollback } from "./rollback/rollback.js";
import { readStatus, type Status } from "./status.js";
import { beginUpdate } from "./transaction.js";

/** Clones the current boot environment, or the update of it that has yet to boot. */
export function prepareUpdate(options: UpdateOptions & SystemOptions = {}): Promise<UpdateTransaction> {
  return owningSystem(options, (system) => beginUpdate(system, options));
}

/** A transaction that already has an earlier boot environment's software. It can be changed further before its commit. */
export function prepareRollback(options: RollbackOptions & SystemOptions = {}): Promise<UpdateTransaction> {
  return owningSystem(options, (system) => beginRollback(system, options));
}

/** What `gharial status --json` prints. */
export async function updateStatus(options: SystemOptions = {}): Promise<Status> {
  await using system = await open(options);
  return await readStatus(system);
}

/** Says of each path whether it is software, settings or data in the current boot environment, and why. */
export async function classifyPaths(paths: readonly string[], options: SystemOptions = {}): Promise<PathKind[]> {
  await using system = await open(options);
  return await classifyIn(system, paths);
}

async function owningSystem(
  options: SystemOptions,
  begin: (system: System) => ReturnType<typeof beginUpdate>,
): Promise<UpdateTransaction> {
  await using scope = new Scope();
  const transaction = await begin(scope.use(await open(options)));
  transaction.alsoRelease(scope.move());
  return transaction;
}

function open({ pool, passphrase, log, signal }: SystemOptions): ReturnType<typeof openSystem> {
  return openSystem(pool, { passphrase, log, signal });
}

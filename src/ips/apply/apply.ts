import { existsSync } from "node:fs";
import { describeError, GharialError, hasCode } from "../../base/errors.js";
import { removeTree } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { Scope } from "../../base/scope.js";
import { compareText, groupBy } from "../collections.js";
import { tryRecordLock } from "../disk.js";
import { sha1 } from "../formats/payloads.js";
import { imagePath } from "../formats/validate.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import { indexOf } from "../image/search.js";
import { readAttributes } from "../payload/attributes.js";
import { batchesOf } from "../payload/pool.js";
import { actionOf, type Change, type Plan } from "../plan/plan.js";
import type { Fetcher } from "../transport/fetcher.js";
import { ACCOUNT_FILES, Accounts } from "./accounts.js";
import { type ActuatorOptions, actuatorsOf, withActuators } from "./actuators.js";
import { type Arrival, Delivery, type Predecessor } from "./deliver.js";
import { isEdited, preservation } from "./preserve.js";
import { stagePkginfo, stageRecords } from "./records.js";
import { removeOld } from "./remove.js";
import { Transaction } from "./transaction.js";

const ACCOUNT_LOCK = "etc/.pwd.lock";

export interface ApplyOptions extends Operation {
  readonly index?: boolean;
  readonly actuatorSeconds?: number | undefined;
  /** The way to the services of a running zone, if the image is that zone's. */
  readonly services?: Pick<ActuatorOptions, "run" | "note"> | undefined;
}

/** A change that lies ready beside the image. Disposing of it clears away whatever was not committed. */
export interface StagedPlan extends AsyncDisposable {
  commit(): Promise<void>;
}

/** Carries out a plan, wholly or not at all. The caller holds the image's lock. */
export async function applyPlan(image: Image, plan: Plan, known: Known, options: ApplyOptions = {}): Promise<void> {
  await using staged = await stagePlan(image, plan, known, options);
  await staged.commit();
}

/** Does all of a plan that takes time or space, and leaves the image as it is. */
export async function stagePlan(image: Image, plan: Plan, known: Known, options: ApplyOptions): Promise<StagedPlan> {
  await using scope = new Scope();
  scope.defer(() => image.reload());
  const tx = scope.use(new Transaction(image));
  await stage(tx, image, plan, known.fetcher, scope, options).catch(explainFullDisk);
  options.signal?.throwIfAborted();
  const held = scope.move();
  return {
    async commit(): Promise<void> {
      await commit(tx, image, plan, options).catch(explainFullDisk);
      await held[Symbol.asyncDispose]();
      finish(tx, image, plan, options);
    },
    [Symbol.asyncDispose]: () => held[Symbol.asyncDispose](),
  };
}

function explainFullDisk(cause: unknown): never {
  if (!hasCode(cause, "ENOSPC", "EDQUOT", "no-space")) throw cause;
  throw new GharialError("no-space", "there is not enough space, so the image was left as it was", { cause });
}

/** `scope` gets the locks that must last until the commit. */
async function stage(
  tx: Transaction,
  image: Image,
  plan: Plan,
  fetcher: Fetcher,
  scope: Scope,
  options: ApplyOptions,
): Promise<void> {
  const byType = groupBy(plan.changes.filter(isArrival), ({ after }) => after.action.type);
  const arriving = (type: Arrival["after"]["action"]["type"]): Arrival[] => byType.get(type) ?? [];
  const predecessors = findPredecessors(tx, plan.changes);
  removeOld(tx, image, plan, new Set([...predecessors.values()].map(({ change }) => change)));

  // The owners of all other files may be accounts that these very packages bring.
  const delivery = new Delivery(tx, image, plan);
  const accountFiles = arriving("file").filter(({ after }) => ACCOUNT_FILES.includes(imagePath(after.action.key)));
  const accountLock = lockAccounts(tx, plan.changes);
  if (accountLock) scope.use(accountLock);
  for (const change of accountFiles) delivery.file(change);
  await delivery.unpack(fetcher);
  delivery.accounts = stageAccounts(tx, plan.changes);
  for (const { after } of accountFiles.filter((change) => preservation(change.after.action) !== "abandon")) {
    tx.setAttributes(tx.resolve(imagePath(after.action.key)), delivery.attributesFor(after.action));
  }

  const parentsFirst = (a: Arrival, b: Arrival): number => compareText(a.after.action.key, b.after.action.key);
  for (const change of arriving("dir").sort(parentsFirst)) delivery.directory(change);
  for (const { items, log } of batchesOf(arriving("file"), options.log)) {
    for (const change of items) if (!accountFiles.includes(change)) delivery.file(change, predecessors.get(change));
    await delivery.unpack(fetcher, "Installing files", log);
  }
  delivery.hardlinks(arriving("hardlink"));
  for (const change of arriving("link")) delivery.link(change);
  for (const { after } of arriving("legacy")) stagePkginfo(tx, image, plan, after);
  await stageRecords(tx, image, plan, fetcher);
}

async function commit(tx: Transaction, image: Image, plan: Plan, options: ApplyOptions): Promise<void> {
  const { services } = options;
  if (!services && !(image.isLive && existsSync("/run/systemd/system"))) return tx.commit();
  await withActuators(actuatorsOf(plan.changes), () => tx.commit(), { ...options, ...services });
}

function finish(tx: Transaction, image: Image, plan: Plan, options: ApplyOptions): void {
  for (const [place, shelter] of tx.salvaged) options.log?.warning(`${place} was moved to ${tx.onDisk(shelter)}`);
  for (const { after } of plan.changes) {
    if (after?.action.type !== "driver") continue;
    options.log?.warning(`the driver action for ${after.action.key} is recorded, but has no effect on Linux`);
  }
  if (options.index !== false) updateIndex(image, plan, options);
  if (image.property("flush-content-cache-on-success") === "True") removeTree(image.path("cache"));
}

function isArrival(change: Change): change is Arrival {
  return change.after !== undefined;
}

/** Pairs each preserved file that has an `original_name` with the file of that name that goes. */
function findPredecessors(tx: Transaction, changes: readonly Change[]): Map<Change, Predecessor> {
  const leaving = new Map<string, Change>();
  for (const change of changes) {
    const { owner, action } = change.before ?? {};
    if (owner && action?.type === "file" && !change.after && !change.repair) {
      leaving.set(action.get("original_name") ?? `${owner.name}:${action.key}`, change);
    }
  }
  const predecessors = new Map<Change, Predecessor>();
  for (const arrival of leaving.size > 0 ? changes.filter(isArrival) : []) {
    const { action: successor } = arrival.after;
    const name = preservation(successor) && !arrival.before ? successor.get("original_name") : undefined;
    const change = name === undefined ? undefined : leaving.get(name);
    const action = change?.before?.action;
    if (!change || !action) continue;
    const place = tx.resolve(imagePath(action.key));
    const file = tx.fileAt(place);
    if (file !== undefined) predecessors.set(arrival, { change, action, file, isEdited: isEdited(tx, place, action) });
  }
  return predecessors;
}

/** Keeps `passwd` and `useradd` out while accounts change. */
function lockAccounts(tx: Transaction, changes: readonly Change[]): Disposable | undefined {
  if (!changes.some((change) => ["user", "group"].includes(actionOf(change).type))) return undefined;
  const place = tx.resolve(ACCOUNT_LOCK);
  const file = tx.fileAt(place);
  if (file === undefined) {
    tx.write(place, "", { mode: 0o755 });
    return undefined;
  }
  const lock = tryRecordLock(file);
  if (lock) return lock;
  throw new GharialError("image-locked", "another process is changing the image's accounts");
}

function stageAccounts(tx: Transaction, changes: readonly Change[]): Accounts {
  const accounts = new Accounts((path) => tx.read(path));
  const ofType = (type: string): Change[] => changes.filter((change) => actionOf(change).type === type);
  const users = ofType("user");
  const groups = ofType("group");
  for (const { before, after } of users) if (before && !after) accounts.uninstall(before.action);
  for (const { before, after } of [...inOrderOf("gid", groups), ...inOrderOf("uid", users)]) {
    accounts.install(after.action, before?.action);
  }
  for (const { before, after } of groups) if (before && !after) accounts.uninstall(before.action);
  for (const [path, content] of accounts.changedFiles()) {
    const place = tx.resolve(path);
    tx.write(place, content, readAttributes(required(tx.fileAt(place), path)));
  }
  return accounts;
}

/** Accounts without an id come last, so that none is given an id that another asks for. */
function inOrderOf(attribute: "uid" | "gid", changes: readonly Change[]): Arrival[] {
  const idOf = ({ after }: Arrival): number => Number(after.action.get(attribute) ?? Number.MAX_SAFE_INTEGER);
  return changes.filter(isArrival).sort((a, b) => idOf(a) - idOf(b));
}

/** Searches are right without the index, so a failure here does not fail the change. */
function updateIndex(image: Image, { packages }: Plan, { log }: Operation): void {
  const added = packages.flatMap(({ manifest }) => (manifest ? [{ hash: sha1(manifest.bytes), ...manifest }] : []));
  try {
    indexOf(image).add(added, () => new Set(image.packages.map(({ entry }) => entry.hash)));
  } catch (error) {
    log?.warning(`the search index was not updated: ${describeError(error)}`);
  }
}

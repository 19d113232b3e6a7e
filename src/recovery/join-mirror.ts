// Brings a new disk into the system: as a second half, or in the place of one.
import { GharialError } from "../base/errors.js";
import { nonEmpty } from "../base/parse.js";
import { formatSize, GiB, MiB } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { exclusively } from "../be/change.js";
import { repointFstab } from "../be/fstab.js";
import { amend, EnvironmentList } from "../be/list.js";
import { reinstallLoader } from "../be/loader.js";
import { publish } from "../be/menu.js";
import {
  addReserves,
  isOnThisMachine,
  type Reserve,
  repointReserves,
  reservesInFstab,
  reservesOn,
} from "../be/reserves.js";
import type { System } from "../be/system.js";
import { isSameDisk } from "../block/device.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { copyHeader, cryptsetup, eraseHeader } from "../block/luks/cryptsetup.js";
import { mappingOn } from "../block/luks/mapper.js";
import { hasFeature } from "../keys/software.js";
import { DeviceStack, encryptedUnder, wholeDisk } from "../block/stack.js";
import { bootFstab, openBootPool } from "../boot/pool.js";
import { type ErasePlan, layoutOf, planErase, requireTools } from "./erase.js";

export interface MirrorRequest {
  readonly action: "attach" | "replace";
  /** The disk or image to erase. */
  readonly disk: string;
  /** The disk to replace, unless that is the missing one. */
  readonly old?: string;
}

export interface MirrorPlan extends MirrorRequest {
  readonly erasure: ErasePlan;
  /** The swap and dump partitions of `old`. */
  readonly oldReserves: readonly Reserve[] | undefined;
  /** The pool's device on `old`. */
  readonly member: string | undefined;
}

/** The partition table takes some room at each end. */
const TABLES = 2 * MiB;

/** Checks all that can be checked, and writes nothing. */
export async function planMirror(system: System, request: MirrorRequest): Promise<MirrorPlan> {
  const { pool, disks, log, signal } = system;
  const { action, disk, old } = request;
  const { members } = await pool.health();
  const isOn = (device: string | undefined, path: string): boolean =>
    device !== undefined && isSameDisk(wholeDisk(device), path);
  if (members.some(({ device }) => isOn(device, disk))) {
    throw refusal(`${disk} is part of the pool ${pool.name} already`);
  }
  if (action === "attach" && members.length > 1) {
    throw refusal(`the pool ${pool.name} is a mirror already`, "`gharial mirror replace` swaps a disk.");
  }
  if (action === "replace" && members.length < 2) {
    throw refusal(`the pool ${pool.name} is no mirror`, "`gharial mirror attach` makes it one.");
  }
  const replaced = members.find(({ device }) => (old === undefined ? device === undefined : isOn(device, old)));
  if (action === "replace" && !replaced) {
    throw refusal(
      old === undefined ? "no disk is missing" : `${old} is no part of the mirror`,
      "Name the disk to replace: gharial mirror replace OLD NEW",
    );
  }
  if (members.some((member) => member.device === undefined && member !== replaced)) {
    throw refusal("the missing disk must be replaced first");
  }
  if (members.some((member) => member.isStale && member !== replaced)) {
    throw refusal("the disk that would stay has missed writes", "`gharial mirror repair` rewrites it.");
  }
  if ((pool.instance ?? pool.uuid) !== pool.uuid) {
    throw refusal(
      `the kernel adds no disk to the pool ${pool.name}, since it was opened while a copy of it was in use`,
      "Unmount the boot environments of both, and try again.",
    );
  }

  requireTools();
  // Whatever question that takes comes before the disk is erased.
  await encryptedModel(system, replaced?.device);

  await using files = await pool.open((await EnvironmentList.read(system)).current.dataset);
  const leaving = disks.find(({ path }) => old !== undefined && isSameDisk(path, old));
  const model = leaving ?? nonEmpty(disks, "disks of the system")[0];
  const { reserves, ...sizes } = layoutOf(model, new Tree(files.root));
  // One disk of a mirror is enough for crash dumps.
  const layout = { ...sizes, reserves: reserves.filter(({ role }) => leaving !== undefined || role === "swap") };
  // It may be smaller than the others, if it holds the data with room to work.
  const { size: total, free, leastMember } = await pool.capacity();
  const needed = leastMember ?? Math.min(total - TABLES, total - free + 2 * GiB);
  // A mirror is as large as its smaller half, which swap must not shrink by much.
  const wanted = 0.9 * sizes.rootPool;
  const tooSmall = (size: number, least: number): Error =>
    refusal(`${disk} has ${formatSize(size)}, and needs at least ${formatSize(least)}`);
  const erasure = await planErase({ disk, layout, needed, wanted, tooSmall }, { log, signal });
  return { ...request, erasure, member: replaced?.device, oldReserves: leaving && reserves };
}

/** Erases the disk. If this is cut short once the disk has joined the pool, `repairMirror` finishes it. */
export async function joinMirror(system: System, plan: MirrorPlan): Promise<void> {
  const { pool, log, signal } = system;
  const operation = { log, signal };
  await using stack = new DeviceStack(system.unlocking?.keyring);
  await using undo = new Scope();
  const { disk, device, made } = await exclusively(system, async () => {
    // The disk that stays must have the newest menu before the other goes.
    await publish(system);
    const erased = await plan.erasure.erase(stack, operation);
    const model = await encryptedModel(system, plan.member);
    if (model !== undefined) {
      await copyHeader(model, erased.device, operation);
      undo.defer(() => eraseHeader(erased.device, operation));
    }
    const [plain] = nonEmpty(await stack.unlock([erased.device], system.unlocking), "plain devices");
    return { disk: erased.disk, device: plain, made: erased.reserves };
  });
  const staying = system.disks.filter(({ path }) => plan.old === undefined || !isSameDisk(path, plan.old));
  const disks = [...staying, disk];
  using boot = await openBootPool(disks);
  const joined = { ...system, disks, boot };

  log?.progress(10, "Installing the loader");
  await exclusively(
    joined,
    async (list) => {
      await reinstallLoader(joined, list, list.source);
      // From here on the disk may hold data of the pool.
      undo.move();
      if (plan.action === "replace") return;
      await pool.attach(device, operation);
      await publish(joined);
      await repointEnvironments(joined, plan, made);
    },
    { wait: true },
  );

  log?.progress(20, "Copying the data");
  if (plan.action === "replace") {
    const leaving = plan.member && encryptedUnder(plan.member);
    await pool.replace(plan.member, device, operation);
    if (leaving !== undefined) await retire(leaving, operation);
    await exclusively(joined, () => repointEnvironments(joined, plan, made), { wait: true });
  }
  await pool.repair(operation);
  log?.progress(100, "Done");
}

/** A disk that has left would go on opening the pool with the keys of today. */
async function retire(device: string, operation: Operation): Promise<void> {
  const name = mappingOn(device);
  if (name !== undefined) await cryptsetup(["close", "--deferred", name], { log: operation.log });
  await eraseHeader(device, operation);
}

/** For a pool on LUKS: a member that stays, whose header the new disk gets. Its key is then in the keyring. */
async function encryptedModel({ pool, unlocking }: System, leaving: string | undefined): Promise<string | undefined> {
  const staying = (await pool.health()).members.find(({ device }) => device !== undefined && device !== leaving);
  const model = staying?.device && encryptedUnder(staying.device);
  if (model !== undefined) await unlocking?.keyring.volumeKey(model, unlocking);
  return model;
}

/** Has each boot environment use the new disk's partitions, and none of the disk that has left. */
async function repointEnvironments(system: System, plan: MirrorPlan, made: readonly Reserve[]): Promise<void> {
  const { pool, disks } = system;
  const isEncrypted = (await pool.isEncrypted?.()) === true;
  const entries = plan.action === "replace" && disks[0] ? await bootFstab(disks[0]) : [];
  for (const environment of (await EnvironmentList.read(system)).environments) {
    await using files = await pool.open(environment.dataset);
    const tree = new Tree(files.root);
    if (entries.length > 0) repointFstab(tree, entries);
    const staying = disks.flatMap((disk) => reservesOn(disk, tree));
    const isLost = (reserve: Reserve): boolean =>
      !staying.some(({ partition }) => partition === reserve.partition) && !isOnThisMachine(reserve);
    const gone = plan.action === "attach" ? [] : (plan.oldReserves ?? reservesInFstab(tree).filter(isLost));
    const kernelArguments = repointReserves(tree, { gone, made, staying }, environment.facts.kernelArguments);
    addReserves(tree, made, { encrypted: isEncrypted && hasFeature(tree, "crypttab") });
    await amend(system, environment, { kernelArguments });
  }
  await publish(system, { files: true });
}

function refusal(message: string, hint?: string): GharialError {
  return new GharialError("bad-mirror", message, { hint });
}

// The long jobs, which are left to the `btrfs` command.
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { MountNamespace } from "../../base/namespace.js";
import { run, ToolError } from "../../base/run.js";
import { isSameDevice } from "../../block/device.js";
import { wholeDisk } from "../../block/stack.js";
import { deviceInUse, isRearranging, readMembers } from "./members.js";
import {
  hasUnnamedNote,
  noteRepaired,
  noteReplaced,
  noteRewrite,
  noteStaleMember,
  readHealth,
  type KnownDevices,
} from "./stale.js";

/** Our own mount of the top level, and what another one needs. */
export interface MountedPool extends KnownDevices {
  readonly top: string;
  readonly options: readonly string[];
}

const POLL_MS = 500;
/** The status of `btrfs scrub` when some data has no good copy. */
const UNCORRECTABLE = 3;

export async function addDevice(pool: MountedPool, device: string, operation: Operation): Promise<void> {
  await btrfs(pool, operation, (top) => ["device", "add", "--force", "--nodiscard", device, top]);
}

export async function replaceDevice(
  pool: MountedPool,
  member: string | undefined,
  device: string,
  operation: Operation,
): Promise<void> {
  await waitForKernel(pool, operation);
  const old =
    member === undefined
      ? readMembers(pool.top).find((one) => one.device === undefined)
      : (await readHealth(pool.top, pool)).members.find((one) => isSameDevice(member, one.device));
  if (!old) throw new GharialError("no-such-member", `the pool has no member ${member ?? "that is missing"}`);
  await replaceMember(pool, old.id, device, operation);
}

export async function repair(pool: MountedPool, operation: Operation): Promise<void> {
  await waitForKernel(pool, operation);
  await rewriteReturned(pool, operation);
  const loss = await scrub(pool, operation);
  const convert = ["-dconvert=raid1,soft", "-mconvert=raid1,soft"];
  if (!loss) await btrfs(pool, operation, (top) => ["balance", "start", ...convert, top]);
  const stale = noteStaleMember(pool.top)?.device;
  if (stale !== undefined) {
    throw new GharialError(
      "stale-in-use",
      `${wholeDisk(stale)} has missed writes, and cannot be rewritten while in use`,
      {
        hint: "Restart the machine, and it is rewritten at that boot. With -r, unmount its boot environments first.",
      },
    );
  }
  if (loss) throw loss;
  if (hasUnnamedNote(pool.top)) {
    operation.log?.warning(
      "a disk of the mirror was away, and nothing shows which. It may keep old data in files without checksums. " +
        "If you know the disk, start without it and run `gharial mirror replace DISK` once it is back.",
    );
  }
  await btrfs(pool, operation, (top) => ["device", "stats", "--reset", top]);
  noteRepaired(pool.top);
}

/** `btrfs` finds its way by the mount table, in which our own mount of the pool does not show. */
export async function mountForTools(
  namespace: MountNamespace,
  pool: MountedPool,
  operation: Operation,
): Promise<string> {
  const spec = { source: deviceInUse(pool.top), type: "btrfs", options: ["subvolid=5", ...pool.options] };
  return namespace.innerPath(await namespace.mount(spec, undefined, operation));
}

/** A member that has come back is filled anew from the others, as a new disk would be. */
async function rewriteReturned(pool: MountedPool, operation: Operation): Promise<void> {
  const away = readMembers(pool.top).find(({ device }) => device === undefined);
  const device = (await readHealth(pool.top, pool)).members.find(({ id }) => id === away?.id)?.device;
  if (!away || device === undefined) return;
  operation.log?.info(`rewriting ${wholeDisk(device)}, which has missed writes`);
  noteRewrite(pool.top, away.id, device);
  // `btrfs replace` takes a device with the pool's own signature for one that is mounted.
  await run("wipefs", ["--all", "--quiet", device], operation);
  await replaceMember(pool, away.id, device, operation);
}

async function replaceMember(pool: MountedPool, id: number, device: string, operation: Operation): Promise<void> {
  try {
    await btrfs(pool, operation, (top) => ["replace", "start", "-B", "-f", String(id), device, top]);
    noteReplaced(pool.top);
    await btrfs(pool, operation, (top) => ["filesystem", "resize", `${id}:max`, top]);
  } catch (error) {
    if (!(error instanceof ToolError && /No space left|smaller than source/.test(error.output))) throw error;
    // The quick way needs a disk as large as the old one, and spare room on the others. This way does not.
    await addDevice(pool, device, operation);
    await btrfs(pool, operation, (top) => ["device", "remove", String(id), top]);
    noteReplaced(pool.top);
  }
}

/** The kernel goes on with an interrupted replacement or balance by itself, and allows no other meanwhile. */
async function waitForKernel({ top }: MountedPool, { signal }: Operation): Promise<void> {
  while (isRearranging(top)) {
    await sleep(POLL_MS);
    signal?.throwIfAborted();
  }
}

/** Returns the error to report, if some data has no good copy. */
async function scrub(pool: MountedPool, operation: Operation): Promise<GharialError | undefined> {
  try {
    await btrfs(pool, operation, (top) => ["scrub", "start", "-B", "-f", top]);
    return undefined;
  } catch (cause) {
    if (!(cause instanceof ToolError && cause.status === UNCORRECTABLE)) throw cause;
    return new GharialError("data-lost", "the pool has data with no good copy", {
      cause: cause.output,
      hint: "`dmesg` names the files. Delete or replace them, in snapshots too, and repair again.",
    });
  }
}

async function btrfs(pool: MountedPool, operation: Operation, args: (top: string) => string[]): Promise<void> {
  await using namespace = await MountNamespace.create();
  // A scrub keeps notes in /var/lib, which may be a rescue system's.
  await namespace.mount({ source: "scratch", type: "tmpfs" }, "/var/lib", operation);
  await namespace.run("btrfs", args(await mountForTools(namespace, pool, operation)), operation);
}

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
  type Surroundings,
} from "./stale.js";

/** Our own mount of the top level, and what another one needs. */
export interface Place extends Surroundings {
  readonly top: string;
  readonly options: readonly string[];
}

const POLL_MS = 500;
/** The status of `btrfs scrub` when some data has no good copy. */
const UNCORRECTABLE = 3;

export async function addDevice(place: Place, device: string, operation: Operation): Promise<void> {
  await btrfs(place, operation, (top) => ["device", "add", "--force", "--nodiscard", device, top]);
}

export async function replaceDevice(
  place: Place,
  member: string | undefined,
  device: string,
  operation: Operation,
): Promise<void> {
  await waitForKernel(place, operation);
  const old =
    member === undefined
      ? readMembers(place.top).find((one) => one.device === undefined)
      : (await readHealth(place.top, place)).members.find((one) => isSameDevice(member, one.device));
  if (!old) throw new GharialError("no-such-member", `the pool has no member ${member ?? "that is missing"}`);
  await replaceMember(place, old.id, device, operation);
}

export async function repair(place: Place, operation: Operation): Promise<void> {
  await waitForKernel(place, operation);
  await rewriteReturned(place, operation);
  const loss = await scrub(place, operation);
  const convert = ["-dconvert=raid1,soft", "-mconvert=raid1,soft"];
  if (!loss) await btrfs(place, operation, (top) => ["balance", "start", ...convert, top]);
  const stale = noteStaleMember(place.top)?.device;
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
  if (hasUnnamedNote(place.top)) {
    operation.log?.warning(
      "a disk of the mirror was away, and nothing shows which. It may keep old data in files without checksums. " +
        "If you know the disk, start without it and run `gharial mirror replace DISK` once it is back.",
    );
  }
  await btrfs(place, operation, (top) => ["device", "stats", "--reset", top]);
  noteRepaired(place.top);
}

/** `btrfs` finds its way by the mount table, in which our own mount of the pool does not show. */
export async function mountForTools(namespace: MountNamespace, place: Place, operation: Operation): Promise<string> {
  const spec = { source: deviceInUse(place.top), type: "btrfs", options: ["subvolid=5", ...place.options] };
  return namespace.innerPath(await namespace.mount(spec, undefined, operation));
}

/** A member that has come back is filled anew from the others, as a new disk would be. */
async function rewriteReturned(place: Place, operation: Operation): Promise<void> {
  const away = readMembers(place.top).find(({ device }) => device === undefined);
  const device = (await readHealth(place.top, place)).members.find(({ id }) => id === away?.id)?.device;
  if (!away || device === undefined) return;
  operation.log?.info(`rewriting ${wholeDisk(device)}, which has missed writes`);
  noteRewrite(place.top, away.id, device);
  // `btrfs replace` takes a device with the pool's own signature for one that is mounted.
  await run("wipefs", ["--all", "--quiet", device], operation);
  await replaceMember(place, away.id, device, operation);
}

async function replaceMember(place: Place, id: number, device: string, operation: Operation): Promise<void> {
  try {
    await btrfs(place, operation, (top) => ["replace", "start", "-B", "-f", String(id), device, top]);
    noteReplaced(place.top);
    await btrfs(place, operation, (top) => ["filesystem", "resize", `${id}:max`, top]);
  } catch (error) {
    if (!(error instanceof ToolError && /No space left|smaller than source/.test(error.output))) throw error;
    // The quick way needs a disk as large as the old one, and spare room on the others. This way does not.
    await addDevice(place, device, operation);
    await btrfs(place, operation, (top) => ["device", "remove", String(id), top]);
    noteReplaced(place.top);
  }
}

/** The kernel goes on with an interrupted replacement or balance by itself, and allows no other meanwhile. */
async function waitForKernel({ top }: Place, { signal }: Operation): Promise<void> {
  while (isRearranging(top)) {
    await sleep(POLL_MS);
    signal?.throwIfAborted();
  }
}

/** Returns the error to report, if some data has no good copy. */
async function scrub(place: Place, operation: Operation): Promise<GharialError | undefined> {
  try {
    await btrfs(place, operation, (top) => ["scrub", "start", "-B", "-f", top]);
    return undefined;
  } catch (cause) {
    if (!(cause instanceof ToolError && cause.status === UNCORRECTABLE)) throw cause;
    return new GharialError("data-lost", "the pool has data with no good copy", {
      cause: cause.output,
      hint: "`dmesg` names the files. Delete or replace them, in snapshots too, and repair again.",
    });
  }
}

async function btrfs(place: Place, operation: Operation, args: (top: string) => string[]): Promise<void> {
  await using namespace = await MountNamespace.create();
  // A scrub keeps notes in /var/lib, which may be a rescue system's.
  await namespace.mount({ source: "scratch", type: "tmpfs" }, "/var/lib", operation);
  await namespace.run("btrfs", args(await mountForTools(namespace, place, operation)), operation);
}

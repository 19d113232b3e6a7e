// The long jobs, which are left to the `btrfs` command.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { MountNamespace } from "../../base/namespace.js";
import { ToolError } from "../../base/run.js";
import { isSameDevice } from "../mounts.js";
import { readMembers, WAS_DEGRADED } from "./members.js";

export interface Place {
  readonly device: string;
  /** Our own mount of the top level, and the options that another one needs. */
  readonly top: string;
  readonly options: readonly string[];
}

export async function addDevice(place: Place, device: string, operation: Operation): Promise<void> {
  await btrfs(place, operation, (top) => [["device", "add", "--force", "--nodiscard", device, top]]);
}

export async function replaceDevice(
  place: Place,
  member: string | undefined,
  device: string,
  operation: Operation,
): Promise<void> {
  const old = readMembers(place.top).find(({ device: present }) =>
    member === undefined || present === undefined ? member === present : isSameDevice(member, present),
  );
  if (!old) throw new GharialError("no-such-member", `the pool has no member ${member ?? "that is missing"}`);
  try {
    await btrfs(place, operation, (top) => [
      ["replace", "start", "-B", "-f", String(old.id), device, top],
      ["filesystem", "resize", `${old.id}:max`, top],
    ]);
  } catch (error) {
    if (!(error instanceof ToolError && /No space left|smaller than source/.test(error.output))) throw error;
    // The quick way needs a disk as large as the old one, and spare room on the others. This way does not.
    await addDevice(place, device, operation);
    await btrfs(place, operation, (top) => [["device", "remove", String(old.id), top]]);
  }
}

export async function repair(place: Place, operation: Operation): Promise<void> {
  await btrfs(place, operation, (top) => [
    ["scrub", "start", "-B", "-f", top],
    ["balance", "start", "-dconvert=raid1,soft", "-mconvert=raid1,soft", top],
    ["device", "stats", "--reset", top],
  ]);
  rmSync(join(place.top, WAS_DEGRADED), { force: true });
}

/** `btrfs` finds its way by the mount table, in which our own mount of the pool does not show. */
export async function mountForTools(
  namespace: MountNamespace,
  { device, options }: Place,
  operation: Operation,
): Promise<string> {
  const spec = { source: device, type: "btrfs", options: ["subvolid=5", ...options] };
  return namespace.innerPath(await namespace.mount(spec, undefined, operation));
}

async function btrfs(place: Place, operation: Operation, commands: (top: string) => string[][]): Promise<void> {
  await using namespace = await MountNamespace.create();
  // A scrub keeps notes in /var/lib, which may be a rescue system's.
  await namespace.mount({ source: "scratch", type: "tmpfs" }, "/var/lib", operation);
  for (const args of commands(await mountForTools(namespace, place, operation))) {
    await namespace.run("btrfs", args, operation);
  }
}

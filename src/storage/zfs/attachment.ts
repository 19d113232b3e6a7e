// Imports a pool for as long as anyone works on it, and exports it after the last.
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError, hasCode } from "../../base/errors.js";
import { tryLock, waitForLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { required, split } from "../../base/parse.js";
import { ToolError } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { diskIdentity } from "../../block/device.js";
import { readMounts } from "../../block/mounts.js";
import { wholeDisk } from "../../block/stack.js";
import type { Access, OpenOptions } from "../pool.js";
import { HelperHost } from "./helper/host.js";
import { HELPER_HOST_ID, hostIdOf, lockFile, type ZfsHost } from "./host.js";
import { loadKey } from "./key-store.js";
import type { Label } from "./label.js";
import { hasNativeZfs, importedPools, nativeHost } from "./native.js";
import { FORMAT, POOL_TAG } from "./properties.js";
import { Session } from "./session.js";

/**
 * We import under a name that lasts only until the export. So the pool can have the name of one of the host's own,
 * and after a kill the next command still knows that it is ours to export.
 */
export const TEMPORARY_PREFIX = "gharial-";

const EXPORT_TRIES = 10;
const EXPORT_PAUSE_MS = 200;

/** Waiting for a lock that this very process holds would never end. */
const claimed = new Set<string>();

export interface Attachment extends AsyncDisposable {
  readonly session: Session;
  readonly readOnly: boolean;
  /** It lets a helper guest unlock the pool again after a restart. */
  readonly passphrase: string | undefined;
}

export async function hostFor(devices: readonly string[], access: Access): Promise<ZfsHost> {
  return (await hasNativeZfs()) ? nativeHost : HelperHost.start(devices, access);
}

export async function attach(label: Label, devices: readonly string[], options: OpenOptions): Promise<Attachment> {
  const { log, signal } = options;
  await using scope = new Scope();
  if (!(await hasNativeZfs())) await claimForGuest(label, devices, scope, options);
  const host = scope.use(await hostFor(devices, { log, signal, cache: options.cache }));
  using turn = await waitForLock(lockFile(label.guid, "turn"), { signal });
  const known = await host.importedAs(label.guid);
  const session = new Session(host, label.name, known ?? TEMPORARY_PREFIX + label.guid, log);
  if (known !== undefined && !known.startsWith(TEMPORARY_PREFIX) && isRoot(session)) {
    return attachment(scope, { session, readOnly: false, passphrase: undefined });
  }

  const readOnly = known === undefined ? await importPool(session, label, devices, options) : await isReadOnly(session);
  scope.use(await joinUsers(session, label.guid, options));
  turn[Symbol.dispose]();
  const passphrase = await checkAndUnlock(session, options);
  return attachment(scope, { session, readOnly, passphrase });
}

/** Two guests that each imported the pool would ruin it. */
export async function claimForGuest(
  label: Pick<Label, "guid" | "name">,
  devices: readonly string[],
  scope: Scope,
  { log, signal }: Operation,
): Promise<void> {
  const onWait = (): void => log?.warning(`waiting for another command to finish with the pool ${label.name}`);
  const disks = devices.map((device) => required(diskIdentity(wholeDisk(device)), `the disk under ${device}`));
  for (const file of new Set(disks.map((disk) => lockFile(label.guid, disk)).sort())) {
    if (claimed.has(file)) throw new GharialError("busy", `this command has the pool ${label.name} open already`);
    scope.use(await waitForLock(file, { signal, onWait }));
    claimed.add(file);
    scope.defer(() => claimed.delete(file));
  }
}

export function attachment(scope: Scope, state: Omit<Attachment, typeof Symbol.asyncDispose>): Attachment {
  const held = scope.move();
  return { ...state, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

/** Counts us among the pool's users. The last to leave exports it, unless the user has some of it mounted. */
export async function joinUsers(session: Session, guid: string, { log }: Operation): Promise<AsyncDisposable> {
  const isShared = !session.host.isPrivate;
  const users = lockFile(guid, "users");
  const presence = isShared ? await waitForLock(users, { shared: true }) : undefined;
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      using _turn = isShared ? await waitForLock(lockFile(guid, "turn")) : undefined;
      presence?.[Symbol.dispose]();
      using alone = isShared ? tryLock(users) : undefined;
      if (!session.importedAs.startsWith(TEMPORARY_PREFIX) || (isShared && !alone)) return;
      if (isShared && !(await importedPools()).has(guid)) return;
      if (readMounts().some(({ type, source }) => type === "zfs" && source.startsWith(session.full("")))) return;
      await exportPool(session).catch((error: unknown) => {
        if (!hasCode(error, "busy")) throw error;
        log?.warning(`the pool ${session.name} is still in use, and stays imported as ${session.importedAs}`);
      });
    },
  };
}

export async function exportAbandoned(operation: Operation): Promise<void> {
  const ours = [...(await importedPools())].filter(([, name]) => name.startsWith(TEMPORARY_PREFIX));
  using noneIsNew = ours.length > 0 ? tryLock(creationLock()) : undefined;
  for (const [guid, name] of noneIsNew ? ours : []) {
    await using _use = await joinUsers(new Session(nativeHost, name, name, operation.log), guid, operation);
  }
}

/** Shared by those who make a pool, until they know its GUID and so can count as its users. */
export function creationLock(): string {
  return lockFile("new", "pools");
}

async function exportPool(session: Session): Promise<void> {
  await session.host.release?.(session.importedAs);
  // A mount namespace that has just ended can keep a dataset for a moment.
  for (let tries = 1; ; tries++) {
    try {
      await session.ask("zpool", ["export", session.importedAs]);
      return;
    } catch (error) {
      if (tries === EXPORT_TRIES || !hasCode(error, "busy")) throw error;
      await sleep(EXPORT_PAUSE_MS);
    }
  }
}

/** Returns whether it is read-only, as half of a mirror is unless the caller says otherwise. */
async function importPool(
  session: Session,
  label: Label,
  devices: readonly string[],
  { degraded = false, log }: OpenOptions,
): Promise<boolean> {
  const { host, importedAs } = session;
  // A system never exports its root pool. Any other host that left the pool active may still be using it.
  const isAbandoned = label.isActive && [hostIdOf(label.guid), HELPER_HOST_ID].includes(label.hostId);
  const places = devices.flatMap((device) => ["-d", host.deviceThere(device) ?? device]);
  const args = ["import", "-N", "-t", "-o", "cachefile=none", ...(isAbandoned ? ["-f"] : []), ...places];
  const readOnly = !degraded && devices.length < label.members;
  try {
    await host.run("zpool", [...args, ...(readOnly ? ["-o", "readonly=on"] : []), label.guid, importedAs], { log });
    return readOnly;
  } catch (error) {
    if (!(error instanceof ToolError)) throw error;
    const cause = error.output.replaceAll(importedAs, label.name);
    if (!/another system|is imported on/.test(cause)) {
      throw new GharialError("mount-failed", `cannot import the pool ${label.name}`, { cause });
    }
    throw new GharialError("pool-in-use", `the pool ${label.name} is in use by another host`, {
      cause,
      hint: "Export it there. If that host is gone, run `zpool import -f` and `zpool export` on any that has ZFS.",
    });
  }
}

/** Returns the passphrase, if one was needed. */
async function checkAndUnlock(session: Session, options: OpenOptions): Promise<string | undefined> {
  const { name, importedAs } = session;
  const listing = await session.ask("zfs", ["list", "-Ho", `${POOL_TAG},keystatus`, importedAs]);
  const [format, key] = split(listing.trim(), "\t");
  if (!(Number(format) >= 1)) {
    throw new GharialError("foreign-pool", `the ZFS pool ${name} is not a Gharial pool`, {
      cause: `it lacks the property ${POOL_TAG}`,
    });
  }
  if (Number(format) > FORMAT) {
    throw new GharialError("newer-format", `the pool ${name} is in format ${format}, from a newer Gharial`);
  }
  if (key !== "unavailable") return undefined;
  return await loadKey(session, options);
}

async function isReadOnly(session: Session): Promise<boolean> {
  return (await session.ask("zpool", ["list", "-Ho", "readonly", session.importedAs])).trim() === "on";
}

function isRoot(session: Session): boolean {
  return readMounts(1).some(({ mountpoint, source }) => mountpoint === "/" && source.startsWith(session.full("ROOT/")));
}

// Gives a system a volume key of its own, by encrypting all of its pool anew.
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { type NonEmpty, nonEmpty } from "../base/parse.js";
import { findMembers } from "../be/system.js";
import { isClaimed } from "../block/device.js";
import { cryptsetup, FOR_PASSPHRASES, opensSlot, readMetadata } from "../block/luks/cryptsetup.js";
import { readLuksHeader } from "../block/luks/header.js";
import { LuksKeyStore, readKeys } from "../block/luks/key-store.js";
import { isReencrypting } from "../block/luks/keyring.js";
import { mappingOn } from "../block/luks/mapper.js";
import { tryPassphrases } from "../block/passphrase.js";
import { DeviceStack } from "../block/stack.js";
import { deferAll, isSealed, Keys, type KeysOptions } from "./keys.js";
import { makeSshToken } from "./ssh.js";
import { describeKey } from "./ways.js";

/**
 * The passphrase stays. The TPM and Tang are bound anew, SSH gets a new host key, and a new recovery key is returned.
 * The system may be running. After an interruption it opens with the passphrase, and a second call finishes the work.
 */
export async function changeVolumeKey(options: KeysOptions = {}): Promise<string> {
  const passphrase = await reencrypt(options);
  await using keys = await Keys.open({ ...options, passphrase });
  await keys.bindPending();
  return await keys.addRecoveryKey();
}

/** Returns the passphrase. */
async function reencrypt(options: KeysOptions): Promise<string> {
  const operation = { log: options.log, signal: options.signal };
  await using stack = new DeviceStack();
  const { named, unnamed } = await findMembers(options.pool, stack);
  const devices = nonEmpty([...named.map(({ device }) => device), ...unnamed], "members of the pool");
  const pool = readLuksHeader(devices[0])?.pool;
  if (!pool) {
    throw new GharialError("not-encrypted", "only a pool on LUKS has a volume key that can be changed", {
      hint: "A ZFS pool gets a new key from `gharial backup` and `gharial restore`.",
    });
  }
  const unfinished: string[] = [];
  for (const device of devices) if (isReencrypting(await readMetadata(device, operation))) unfinished.push(device);
  // Nothing shows whether an earlier call has done the others, so they are done in any case.
  const fresh = devices.filter((device) => !unfinished.includes(device));
  const slots = new Map<string, number>();
  for (const device of fresh) slots.set(device, await onlyPassphraseOf(device, operation));
  const passphrase = await tryPassphrases(pool.name, options, async (typed) => {
    for (const device of [...unfinished, ...fresh]) {
      if (!(await opensSlot(device, typed, slots.get(device), operation))) return undefined;
    }
    return typed;
  });
  if (unfinished.length === 0) {
    await requireWholePool({ ...options, passphrase });
    await prepareKeys(new LuksKeyStore(devices, { ...operation, keyring: stack.keyring }));
  }
  for (const device of [...unfinished, ...fresh]) await rewrite(device, passphrase, slots.get(device), operation);
  await alignSlots(devices, passphrase, operation);
  return passphrase;
}

/** Each new volume key moves the passphrase to another slot, and a mirror needs one number for it. */
async function alignSlots(
  [first, ...others]: NonEmpty<string>,
  passphrase: string,
  operation: Operation,
): Promise<void> {
  const wanted = await onlyPassphraseOf(first, operation);
  for (const device of others) {
    const slot = await onlyPassphraseOf(device, operation);
    if (slot === wanted) continue;
    const secret = { secret: passphrase };
    await cryptsetup(
      ["luksAddKey", "--key-slot", String(wanted), ...FOR_PASSPHRASES, "--key-file", secret, device, secret],
      operation,
    );
    await cryptsetup(["luksKillSlot", device, String(slot)], operation);
  }
}

/** A disk that is away would come back with other keys than the rest. */
async function requireWholePool(options: KeysOptions): Promise<void> {
  await using keys = await Keys.open(options);
  await keys.requireAllDisks();
}

async function prepareKeys(store: LuksKeyStore): Promise<void> {
  const ways = (await store.list()).map(describeKey);
  const outdated = ways.filter(isSealed);
  await deferAll(store, outdated);
  for (const { id } of outdated) await store.remove(id);
  for (const { id, authorizedKeys } of ways) {
    if (!authorizedKeys) continue;
    await store.addToken(makeSshToken(authorizedKeys));
    await store.remove(id);
  }
}

/** Only a slot whose secret we know can be carried over to the new key. */
async function onlyPassphraseOf(device: string, operation: Operation): Promise<number> {
  if (mappingOn(device) === undefined && isClaimed(device)) {
    throw new GharialError("busy", `${device} is in use`, { hint: "Unmount its boot environments first." });
  }
  const ways = (await readKeys(device, operation)).filter(({ secret }) => secret !== "none").map(describeKey);
  const [first, ...others] = ways.filter(({ kind }) => !["tpm", "tang", "recovery"].includes(kind));
  if (first?.kind === "passphrase" && others.length === 0) return first.id;
  throw new GharialError("bad-key", "a new volume key takes along exactly one passphrase, and no key of another tool", {
    hint: "`gharial key list` shows the keys, and `gharial key remove` removes the others.",
  });
}

/** Without a slot, it finishes what an earlier call began. */
async function rewrite(
  device: string,
  passphrase: string,
  slot: number | undefined,
  operation: Operation,
): Promise<void> {
  const { log } = operation;
  // After a kill or a power cut, the stretch that was being written must be mended first. A boot does that by itself.
  if (slot === undefined && mappingOn(device) === undefined) {
    await cryptsetup(["repair", "--key-file", { secret: passphrase }, device], operation);
    if (!isReencrypting(await readMetadata(device, operation))) return;
  }
  const onLine = (line: string): void => {
    const [, done, size] = /"device_bytes":"(\d+)".*"device_size":"(\d+)"/.exec(line) ?? [];
    if (size !== undefined) log?.progress((100 * Number(done)) / Number(size), `Encrypting ${device} anew`);
  };
  const args = [
    ...["reencrypt", "--progress-json", "--progress-frequency", "1"],
    ...(slot === undefined ? ["--resume-only"] : ["--key-slot", String(slot), ...FOR_PASSPHRASES]),
    ...(mappingOn(device) === undefined ? ["--force-offline-reencrypt"] : []),
  ];
  await cryptsetup([...args, "--key-file", { secret: passphrase }, device], { ...operation, onLine });
}

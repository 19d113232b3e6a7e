// Gives a new system its ways to unlock.
import { existsSync } from "node:fs";
import type { Operation } from "../base/log.js";
import { linesOf } from "../base/parse.js";
import type { MountedSystem } from "../base/sandbox.js";
import type { Tree } from "../base/tree.js";
import type { KeyStore } from "../block/key-store.js";
import { readLuksHeader } from "../block/luks/header.js";
import { makeRecoveryKey } from "../block/recovery-key.js";
import { bindOrDefer, TPM_DEVICE } from "../keys/clevis.js";
import { administratorsKeysIn, bindingsOf, isOnLuks, networkArguments } from "../keys/manifest.js";
import { makeSshToken } from "../keys/ssh.js";
import { keyStoreOf, luksDevicesOf } from "../keys/store.js";
import { describeKey, isWayTo, KEY_FILE_TOKEN, nameOf } from "../keys/ways.js";
import type { Pool } from "../storage/pool.js";
import { type PoolPlan, rootOf } from "../target/plan.js";
import { poolsInUse } from "../target/populate.js";
import type { InstallPlan } from "./plan.js";

const KEY_FILES = "/etc/gharial/keys";

/** Adds the ways that the manifest names and that the root pool lacks. It can be repeated. */
export async function enrolRootPool(
  plan: InstallPlan,
  pool: Pool,
  system: MountedSystem,
  operation: Operation,
): Promise<void> {
  const { document, poolAccess, target } = plan;
  const root = rootOf(target);
  const { encryption, action } = root.settings;
  if (!encryption) return;
  const store = await openStore(plan, root, pool, operation);
  // A recovery key of an earlier try has been shown to nobody.
  for (const { id, secret } of action === "create" ? await store.list() : []) {
    if (secret !== "passphrase") await store.remove(id);
  }
  const present = (await store.list()).map(describeKey);
  const isHere = target.disks.length > 0 && target.disks.every(({ before }) => isBuiltIn(before));
  const run = system.sandbox({ devices: isHere && existsSync(TPM_DEVICE) ? [TPM_DEVICE] : [] });
  for (const binding of bindingsOf(encryption)) {
    if (present.some((way) => isWayTo(binding, way))) continue;
    const obstacle = await bindOrDefer(store, binding, {
      ...operation,
      run,
      isHere: isHere && plan.destination.kind === "disks",
    });
    if (obstacle !== undefined)
      operation.log?.info(`${nameOf(binding)} is set up at the first boot, since ${obstacle}`);
  }
  if (encryption.ssh && !present.some(({ kind }) => kind === "ssh")) {
    await store.addToken(makeSshToken(administratorsKeysIn(document.manifest.system)));
  }
  const wantsRecoveryKey = encryption.recoveryKey ?? (action === "create" && isOnLuks(root));
  const recoveryKey = wantsRecoveryKey && poolAccess.showsRecoveryKey ? makeRecoveryKey() : undefined;
  if (recoveryKey !== undefined) await store.addRecoveryKey(recoveryKey);
  const ways = (await store.list()).map(describeKey);
  poolAccess.newKeys = { ways, recoveryKey };
}

/**
 * Has the system open its encrypted pools for data. A key file spares the question, where the root pool can hide it.
 * For ZFS that file has the passphrase itself, so it is written only if nobody may be there to answer.
 */
export async function enrolDataPools(
  plan: InstallPlan,
  pools: readonly Pool[],
  system: Tree,
  operation: Operation,
): Promise<void> {
  const ofRoot = rootOf(plan.target).settings.encryption;
  for (const pool of pools) {
    const planned = poolsInUse(plan.target).find(({ settings }) => settings.name === pool.name);
    if (!planned?.settings.encryption) continue;
    const hasFile = ofRoot && (isOnLuks(planned) || ofRoot.ssh === true || bindingsOf(ofRoot).length > 0);
    const file = hasFile ? `${KEY_FILES}/${pool.uuid}` : undefined;
    if (file !== undefined && !system.exists(file)) {
      const store = await openStore(plan, planned, pool, operation);
      await store.addSealed((secret) => {
        system.makeFolder(KEY_FILES, 0o700);
        system.write(file, secret, { mode: 0o400 });
        return Promise.resolve({ type: KEY_FILE_TOKEN, version: 1 });
      });
    }
    const uuids = (await luksDevicesOf(pool)).flatMap((device) => readLuksHeader(device)?.uuid ?? []);
    const lines = uuids.map((uuid) => `luks-${uuid} UUID=${uuid} ${file ?? "none"} luks,discard,nofail`);
    const all = new Set([...linesOf(system.read("/etc/crypttab")), ...lines]);
    if (lines.length > 0) system.write("/etc/crypttab", [...all, ""].join("\n"));
  }
}

export function encryptionArguments({ document, target }: InstallPlan): string[] {
  if (!rootOf(target).settings.encryption) return [];
  // Swap has a new key at each boot, so a hibernated system could never be read back.
  return ["nohibernate", ...networkArguments(document.manifest.system)];
}

async function openStore(
  { poolAccess }: InstallPlan,
  plan: PoolPlan,
  pool: Pool,
  operation: Operation,
): Promise<KeyStore> {
  return keyStoreOf(pool, { ...(await poolAccess.to(plan, operation)), keyring: poolAccess.keyring });
}

/** Any other disk is likely to boot another machine, with another TPM. */
function isBuiltIn({ kind, removable }: { readonly kind: string; readonly removable: boolean }): boolean {
  return !removable && kind !== "usb" && kind !== "loop";
}

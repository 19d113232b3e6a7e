// Copies kernels to the boot pool, and evicts those of old boot environments to make room.
import { statSync } from "node:fs";
import { GharialError, hasCode, InputError } from "../base/errors.js";
import { formatSize, KiB, roundUp } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { architectureOfSystem } from "../platform/index.js";
import type { Pool } from "../storage/pool.js";
import type { BootFiles, Policy } from "./facts.js";
import { findKernel, identifyKernel } from "./kernels.js";
import { amend, type Environment, EnvironmentList } from "./list.js";
import { publish, storedFiles } from "./menu.js";
import type { System } from "./system.js";

const BLOCK = 4 * KiB;
const UNLOCKING = ["/sbin/cryptsetup", "/usr/lib/gharial/unlock-luks"];

/** Gives the boot pool the kernel that a boot environment has now. The caller then publishes the menu. */
export async function makeResident(system: System, environment: Environment): Promise<Environment> {
  const bootFiles = await storeKernel(system, environment, environment.dataset);
  return bootFiles === environment.facts.bootFiles ? environment : amend(system, environment, { bootFiles });
}

/** Copies the kernel from `source`: the boot environment's dataset, or a snapshot of that. */
export async function storeKernel(system: System, environment: Environment, source: string): Promise<BootFiles> {
  await using files = await system.pool.open(source);
  const installed = findKernel(files.root);
  if (!installed) {
    const { kernel } = architectureOfSystem(new Tree(files.root));
    throw new GharialError("no-kernel", `${environment.name} has no kernel with an initramfs in /boot`, {
      hint: `Install one: beadm exec ${environment.name} -- apt-get install --reinstall ${kernel}`,
    });
  }
  const needsLuks = system.pool.kernelArguments(environment.dataset).includes("gharial.luks");
  if (needsLuks && !UNLOCKING.every((path) => new Tree(files.root).exists(path))) {
    throw new GharialError(
      "no-driver",
      `${environment.name} lacks cryptsetup or has an older Gharial, and could not unlock the pool`,
      {
        hint: `beadm exec ${environment.name} -- sh -c 'apt-get install cryptsetup-bin gharial && update-initramfs -u'`,
      },
    );
  }
  const driver = await system.pool.drivers?.examine(files.root, installed.version);
  const identified = identifyKernel(installed, environment.facts.bootFiles);
  const bootFiles = identified.driver === driver ? identified : { ...identified, driver };
  const sources = new Map([
    [bootFiles.kernel, installed.kernel],
    [bootFiles.initramfs, installed.initramfs],
  ]);
  const stored = system.boot.files();
  const missing = [...sources].filter(([name]) => !stored.has(name));
  if (missing.length > 0) {
    const bytes = missing.reduce((sum, [, source]) => sum + roundUp(statSync(source).size, BLOCK), 0);
    await makeRoom(system, environment, bytes, [...sources.keys()]);
    for (const [name, source] of missing) system.boot.add(name, source);
  }
  return bootFiles;
}

/** For a change that is worth making even if its boot environment cannot be booted from the menu. */
export async function tryMakeResident(system: System, environment: Environment): Promise<Environment> {
  try {
    return await makeResident(system, environment);
  } catch (error) {
    if (!(error instanceof GharialError) || !hasCode(error, "no-kernel", "no-driver", "boot-pool-full")) throw error;
    const list = await EnvironmentList.read(system);
    const isNeeded = isPinned(list, environment);
    system.log?.warning(`${error.message}, so ${isNeeded ? "it keeps the one that it had" : "it is not in the menu"}`);
    return isNeeded ? environment : amend(system, environment, { bootFiles: undefined });
  }
}

/** Evicts the oldest first, and nothing at all unless that frees enough. */
async function makeRoom(system: System, newcomer: Environment, bytes: number, keep: readonly string[]): Promise<void> {
  const { room } = system.boot.usage();
  if (bytes <= room) return;
  const list = await EnvironmentList.read(system);
  const stored = system.boot.files();
  const pinned = list.all.filter((environment) => isPinned(list, environment));
  const untouchable = new Set([...keep, ...pinned.flatMap(({ facts }) => storedFiles(facts))]);
  // A file is as young as the youngest boot environment that has it, and those that none has go first.
  const age = (name: string): number => list.all.findLastIndex(({ facts }) => storedFiles(facts).includes(name));
  const candidates = [...stored.keys()].filter((name) => !untouchable.has(name)).sort((a, b) => age(a) - age(b));

  const doomed: string[] = [];
  let available = room;
  for (const name of candidates) {
    if (available >= bytes) break;
    doomed.push(name);
    available += stored.get(name) ?? 0;
  }
  if (available < bytes) throw tooFull(newcomer, bytes, available);

  const evicted = list.all.filter(({ facts }) => storedFiles(facts).some((name) => doomed.includes(name)));
  for (const { name } of evicted) system.log?.info(`evicting the kernel of ${name} from the boot pool`);
  await publish(system, { without: evicted, keep });
  system.boot.remove(doomed);
}

export function isPinned(list: EnvironmentList, { facts }: Environment): boolean {
  const needed = [list.running, list.default, list.once].map((environment) => environment?.facts.uuid);
  return facts.policies.includes("noevict") || needed.includes(facts.uuid);
}

function tooFull({ name }: Environment, bytes: number, available: number): GharialError {
  const needs = `${bytes} bytes (${formatSize(bytes)})`;
  return new GharialError(
    "boot-pool-full",
    `the kernel of ${name} needs ${needs} in the boot pool, which has room for ${formatSize(Math.max(0, available))}`,
    { hint: "Destroy a boot environment, or lift a noevict policy: beadm set-policy -n -noevict NAME" },
  );
}

/** Each change is a policy to set, or after a dash one to lift. */
export async function setPolicy(system: System, environment: Environment, changes: readonly string[]): Promise<void> {
  const policies = changes.reduce(applyPolicy, environment.facts.policies);
  const current = policies.includes("noevict") ? await makeResident(system, environment) : environment;
  await amend(system, current, { policies });
  await publish(system);
}

function applyPolicy(policies: readonly Policy[], change: string): Policy[] {
  const without = (policy: Policy): Policy[] => policies.filter((other) => other !== policy);
  switch (change) {
    case "noevict":
      return [...without("noevict"), "noevict" as const].sort();
    case "-noevict":
      return without("noevict");
    case "static":
    case "-auto":
      return without("auto");
    case "auto":
      throw new InputError("bad-policy", "only automatic updates and backups get the policy auto");
    case "-static":
      throw new InputError("bad-policy", "every boot environment has the policy static");
    default:
      throw new InputError("bad-policy", `there is no policy "${change}"`, {
        hint: "Give static, noevict, -noevict or -auto.",
      });
  }
}

/** A pool can gain features that the driver in an old boot environment does not know. Only those that lack any are in the result. */
export async function lackingFeatures(
  { drivers }: Pool,
  environments: readonly Environment[],
): Promise<Map<Environment, readonly string[]>> {
  if (!drivers) return new Map();
  const lacking = await drivers.lacking(environments.flatMap(({ facts }) => facts.bootFiles?.driver ?? []));
  return new Map(
    environments.flatMap((environment) => {
      const driver = environment.facts.bootFiles?.driver;
      const features = driver === undefined ? undefined : lacking.get(driver);
      return features?.length ? [[environment, features] as const] : [];
    }),
  );
}

export async function refuseTooOld({ pool }: System, environment: Environment): Promise<void> {
  const features = (await lackingFeatures(pool, [environment])).get(environment);
  if (!features) return;
  throw new GharialError("too-old", `${environment.name} is too old to boot from the pool ${pool.name}`, {
    cause: `its driver lacks the features ${features.join(", ")}`,
    hint: `Update it first: beadm exec ${environment.name} -- apt-get dist-upgrade`,
  });
}

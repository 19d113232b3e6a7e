import type { MenuEntry } from "../boot/menu.js";
import type { BootState } from "../boot/state.js";
import { type EnvironmentFacts, type ExtraEntry, isIncomplete, type UpdateRecord } from "./facts.js";
import { type Environment, EnvironmentList } from "./list.js";
import type { System } from "./system.js";

/** Runs ahead of the system's own init, to carry changes over before anything has read them. */
export const EARLY_INIT = "/usr/lib/gharial/early-init";

const WATCHDOG_SECONDS = 60;

export interface Publication extends Partial<BootState> {
  /** Boot environments to leave out, because they are about to go or to lose their kernel. */
  readonly without?: readonly Environment[];
  /** Files of the store that stay, although no entry has them yet. */
  readonly keep?: readonly string[];
  /** The pool's files must be on the disk first too, and not only its datasets and their facts. */
  readonly files?: boolean;
}

/** Makes the menu say what the pool holds, and drops the kernels that nothing has any more. */
export async function publish(system: System, publication: Publication = {}): Promise<void> {
  const { without = [], keep = [], files, ...change } = publication;
  // The menu must never be ahead of the pool.
  await system.pool.commit({ files });
  const list = await EnvironmentList.read(system);
  const leaving = new Set(without.map(({ facts }) => facts.uuid));
  const staying = list.all.filter(({ facts }) => !leaving.has(facts.uuid));
  system.boot.publish(menuEntries(system, staying, { ...list.state, ...change }), change);
  const wanted = new Set([...keep, ...staying.flatMap(({ facts }) => storedFiles(facts))]);
  system.boot.remove([...system.boot.files().keys()].filter((name) => !wanted.has(name)));
}

/** Newest first. */
export function menuEntries(
  { pool, boot }: System,
  environments: readonly Environment[],
  state: BootState,
): MenuEntry[] {
  const stored = boot.files();
  return environments.toReversed().flatMap(({ name, dataset, facts }) => {
    const { uuid, bootFiles, update } = facts;
    if (!bootFiles || isIncomplete(facts, state) || !isResident(facts, stored)) return [];
    const onTrial = update !== undefined && state.trial === uuid;
    const early = facts.carryOver ? [`init=${EARLY_INIT}`] : [];
    const main = {
      id: uuid,
      title: facts.description ?? name,
      kernel: bootFiles.kernel,
      initramfs: bootFiles.initramfs,
      arguments: [...pool.kernelArguments(dataset), ...facts.kernelArguments, ...early],
      trialArguments: onTrial ? trialArguments(update) : [],
    };
    return withExtraEntries(main, facts.extraEntries);
  });
}

function withExtraEntries(main: MenuEntry, extras: readonly ExtraEntry[] = []): MenuEntry[] {
  const entriesAt = (place: ExtraEntry["at"]): MenuEntry[] =>
    extras
      .filter(({ at }) => at === place)
      .map(({ titleSuffix, kernelArguments }, index) => ({
        ...main,
        id: `${main.id}+${place}${index}`,
        title: `${main.title} ${titleSuffix}`,
        arguments: [...main.arguments, ...kernelArguments],
        trialArguments: [],
      }));
  return [...entriesAt("start"), main, ...entriesAt("end")];
}

/** Each of these turns a way of getting stuck into a restart. */
function trialArguments({ deadline, unlockedBy }: UpdateRecord): string[] {
  return [
    `gharial.trial=${deadline}`,
    ...(unlockedBy === undefined ? [] : [`gharial.unlocked=${unlockedBy}`]),
    "panic=5",
    "systemd.crash_reboot",
    "systemd.crash_action=reboot",
    `systemd.watchdog_sec=${WATCHDOG_SECONDS}`,
  ];
}

export function storedFiles({ bootFiles }: EnvironmentFacts): string[] {
  return bootFiles ? [bootFiles.kernel, bootFiles.initramfs] : [];
}

/** Whether the boot pool has its kernel and initramfs. */
export function isResident(facts: EnvironmentFacts, stored: ReadonlyMap<string, number>): boolean {
  return facts.bootFiles !== undefined && storedFiles(facts).every((name) => stored.has(name));
}

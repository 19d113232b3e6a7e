// A rollback is an update whose change is an earlier boot environment's software.
import { GharialError, InputError } from "../../base/errors.js";
import { Scope } from "../../base/scope.js";
import { amend, type Environment, EnvironmentList } from "../../be/list.js";
import type { System } from "../../be/system.js";
import { snapshotZone, ZoneEnvironmentList } from "../../be/zones.js";
import type { RollbackOptions } from "../api.js";
import { chooseSource, type Draft } from "../draft.js";
import { runCommands } from "../first-boot/successor.js";
import type { Command } from "../merge/plan.js";
import { beginUpdate, type Transaction } from "../transaction.js";
import type { Target } from "../workspace.js";
import { type EarlierUpdate, updatesWithoutHistory } from "./release-0.1.js";
import { revert } from "./revert.js";

export async function beginRollback(system: System, options: RollbackOptions): Promise<Transaction> {
  const choose = (list: EnvironmentList): Environment => {
    const older = chooseOlder(list, options.to);
    return options.withData ? older : list.current;
  };
  await using undo = new Scope();
  const transaction = undo.use(await beginUpdate(system, options, choose));
  await transaction.attempt(async () => {
    const list = await EnvironmentList.read(system);
    const older = chooseOlder(list, options.to);
    transaction.markAsRollback(older.name);
    await revertAll(system, list, older, transaction.draft);
  });
  undo.move();
  return transaction;
}

function chooseOlder(list: EnvironmentList, name: string | undefined): Environment {
  const { current } = list;
  const source = chooseSource(list);
  if (source !== current) {
    throw new GharialError("update-waiting", `${source.name} boots next, and a rollback would leave it behind`, {
      hint: "To stay with the software that runs, call it off: beadm activate -T",
    });
  }
  const older =
    name === undefined ? list.withUuid(current.facts.update?.fallback ?? current.facts.parent) : list.get(name);
  if (!older) {
    throw new GharialError("no-previous", `the boot environment that ${current.name} came from is not there`, {
      hint: "Name the one to go back to. `beadm list` shows them.",
    });
  }
  if (older === current) throw new InputError("usage", `${older.name} is the current boot environment`);
  if (older.facts.carryOver) {
    throw new GharialError("not-accepted", `${older.name} is an update that has not passed a trial`, {
      hint: `To try it: beadm activate -t ${older.name}`,
    });
  }
  return older;
}

async function revertAll(
  system: System,
  list: EnvironmentList,
  older: Environment,
  { environment: draft, carryOver }: Draft,
): Promise<void> {
  const withData = carryOver.hasOwnData ?? false;
  const { pool } = system;
  const { current } = list;
  const zones = new ZoneEnvironmentList(list.inventory);
  const earlier = await updatesWithoutHistory(pool, list, older);
  const today = list.snapshotWithUuid(carryOver.base)?.snapshot.name ?? current.dataset;
  await revertOne(system, { dataset: draft.dataset }, { today, older: older.dataset, withData }, earlier);

  for (const zone of zones.activeOf(draft.facts.uuid)) {
    const datasetIn = ({ facts }: Environment): string | undefined => zones.activeIn(zone.folder, facts.uuid)?.dataset;
    const running = zones.activeIn(zone.folder, current.facts.uuid);
    const olderZone = datasetIn(older);
    // A zone that was installed since stays as it is.
    if (!running || olderZone === undefined) continue;
    let base = zone.origin ?? running.dataset;
    if (withData) {
      const {
        name,
        facts: { uuid },
      } = await snapshotZone(pool, running);
      await amend({ pool }, zone, { carryOver: { from: running.facts.uuid, base: uuid, format: 2, hasOwnData: true } });
      base = name;
    }
    const target = { dataset: zone.dataset, zone: zone.folder };
    await revertOne(system, target, { today: base, older: olderZone, withData }, earlier, datasetIn);
  }
}

async function revertOne(
  system: System,
  target: Target,
  { today, older, withData }: { readonly today: string; readonly older: string; readonly withData: boolean },
  earlier: readonly EarlierUpdate[],
  datasetIn: (host: Environment) => string | undefined = ({ dataset }) => dataset,
): Promise<void> {
  let commands: Command[];
  {
    await using scope = new Scope();
    const open = async (name: string): Promise<string> => scope.use(await system.pool.open(name)).root;
    const unrecorded = [];
    for (const { before, after, period } of earlier) {
      const [from, to] = [before, after].map(datasetIn);
      if (from !== undefined && to !== undefined)
        unrecorded.push({ before: await open(from), after: await open(to), period });
    }
    commands = revert({
      today: await open(today),
      older: await open(older),
      draft: await open(target.dataset),
      withData,
      unrecorded,
    });
  }
  await runCommands(system, target, commands);
}

import type { Option } from "../../dialogue/view.js";
import { BACKENDS } from "../../storage/backends.js";
import { allUses, type DiscoveredDisk, type DiscoveredPool } from "../../target/discovery/model.js";
import { finishedEnvironments, isEsp } from "../../target/roles.js";
import { existingPoolIn } from "../given.js";
import { chosenExistingPool, followsGivenTarget, needsPassphrase } from "../manifest.js";
import { hardwareOf, type Page, type Situation } from "../situation.js";
import { awaitingDisks, choice, lookAgain, note, question, toggle } from "./parts.js";

export const modePage: Page = (situation) => {
  const { say } = situation.language;
  const systems = existingSystems(situation);
  const fresh = { value: "fresh", label: say("mode.fresh"), detail: say("mode.fresh.detail") };
  const isSet = situation.answers.passphrase !== "";
  const passphrase = {
    kind: "secret",
    ...question(situation, "passphrase", { error: !isSet && "error.needed" }),
    isSet,
  } as const;
  const old = chosenExistingPool(situation);
  const wanted = situation.given && existingPoolIn(situation.given.manifest.target);
  const isMissing = wanted !== undefined && situation.answers.mode === "";
  return (
    awaitingDisks(situation) ?? [
      ...(isMissing ? [note("warning", say("mode.notFound", { name: wanted }))] : []),
      choice(situation, "mode", [fresh, ...systems]),
      ...(old && BACKENDS[old.type].canEncrypt && !followsGivenTarget(situation) ? [toggle(situation, "encrypt")] : []),
      ...(old && needsPassphrase(situation) ? [passphrase] : []),
      ...(old ? [note("plain", say("mode.upgrade.note"))] : []),
      note("plain", say("mode.found", { count: systems.length })),
      lookAgain(situation),
    ]
  );
};

/** Each system on the disks, with the reason if no install can go into its pool. */
function existingSystems(situation: Situation): Option[] {
  const { say } = situation.language;
  const { disks, pools } = hardwareOf(situation);
  const ours = pools
    .filter((pool) => finishedEnvironments(pool).length > 0)
    .map((pool) => {
      const place = [...new Set(pool.members.map(({ disk }) => disk))].join(", ");
      const objection = objectionToPool(situation, pool);
      const environments = finishedEnvironments(pool);
      const holds = say("mode.upgrade.detail", { count: environments.length, names: environments.join(", ") });
      return {
        value: pool.uuid,
        label: say("mode.upgrade", { name: pool.name, place }),
        detail: objection ?? holds,
        disabled: objection !== undefined,
      };
    });
  const foreign = disks
    .filter(({ bootMedium }) => !bootMedium)
    .flatMap(({ path, content, partitions }) => [
      { place: path, content },
      ...partitions
        .filter((one) => !isEsp(one))
        .map((one) => ({ place: one.device ?? `${path} #${one.number}`, content: one.content })),
    ])
    .flatMap(({ place, content }) => {
      if (content?.system === undefined || content.environments !== undefined) return [];
      return {
        value: place,
        label: say("mode.upgrade", { name: content.system, place }),
        detail: say("mode.foreign"),
        disabled: true,
      };
    });
  return [...ours, ...foreign];
}

export function objectionToDisk({ language: { say } }: Situation, disk: DiscoveredDisk): string | undefined {
  const [use] = allUses(disk);
  if (disk.bootMedium) return say("disk.running");
  if (use) return say("disk.inUse", { use: use.detail });
  return disk.readOnly ? say("disk.readOnly") : undefined;
}

function objectionToPool(situation: Situation, { type, members }: DiscoveredPool): string | undefined {
  const { disks, noZfsBecause } = hardwareOf(situation);
  if (type === "zfs" && noZfsBecause) return situation.language.say(`zfs.${noZfsBecause}`);
  const own = disks.filter(({ path }) => members.some(({ disk }) => disk === path));
  return own.map((disk) => objectionToDisk(situation, disk)).find((objection) => objection !== undefined);
}

import { type Phrase, phrase } from "../dialogue/phrase.js";
import type { Fault } from "./allocate.js";
import { type DiscoveredDisk, type DiscoveredPartition, describeContent } from "./discovery/model.js";
import { isReusable } from "./roles.js";
import type { DiskWish, PartitionWish } from "./wishes.js";

export interface Survivors {
  readonly kept: readonly DiscoveredPartition[];
  readonly destroyed: readonly DiscoveredPartition[];
  /** The partition whose place each `reuse` takes. */
  readonly reused: ReadonlyMap<PartitionWish, DiscoveredPartition>;
  readonly faults: readonly Fault[];
  readonly notices: readonly Fault[];
}

/** Decides the fate of each partition that is on the disk. `doomed` are those of pools that are to be deleted. */
export function findSurvivors(disk: DiscoveredDisk, wish: DiskWish, doomed: readonly number[]): Survivors {
  const [faults, notices]: [Fault[], Fault[]] = [[], []];
  const reused = new Map<PartitionWish, DiscoveredPartition>();
  if (wish.settings.wipe) {
    for (const { path, settings } of wish.partitions) {
      const { action } = settings;
      if (action === "preserve" || action === "reuse")
        faults.push({ path, message: phrase("wipeLeavesNone", { action }) });
    }
    return { kept: [], destroyed: disk.partitions, reused, faults, notices };
  }
  const unsafe = whyOnlyWipe(disk);
  if (unsafe) faults.push({ path: wish.path, message: phrase("onlyWipe", { reason: unsafe }) });

  const lost = new Set(doomed);
  for (const partition of wish.partitions) {
    const { path, settings } = partition;
    const { number, action, force } = settings;
    const matching = disk.partitions.filter((one) =>
      number === undefined ? action === "reuse" && isReusable(one) : one.number === number,
    );
    const [old] = matching;
    if (matching.length > 1) {
      faults.push({ path, message: phrase("severalReusable") });
    } else if (!old) {
      const message =
        number === undefined ? phrase("noneReusable", { action }) : phrase("noPartition", { number, action });
      if (action !== "create") (action === "delete" ? notices : faults).push({ path, message });
    } else if (action === "create" && old.content && !force && !lost.has(old.number)) {
      const content = describeContent(old.content);
      faults.push({ path, message: phrase("needsForce", { number: old.number, content }) });
    } else if (action !== "preserve") {
      lost.add(old.number);
      if (action === "reuse") reused.set(partition, old);
      if (action === "reuse" && (settings.size ?? settings.start) !== undefined) {
        notices.push({ path, message: phrase("reusedKeepsSize", { number: old.number }) });
      }
    }
  }

  const kept = disk.partitions.filter(({ number }) => !lost.has(number));
  const destroyed = disk.partitions.filter(({ number }) => lost.has(number));
  const orphan = kept.find(
    (one) => one.kind === "logical" && destroyed.some(({ kind, number }) => kind !== "primary" && number < one.number),
  );
  if (orphan) {
    const message = phrase("logicalRenumbered", { number: orphan.number });
    faults.push({ path: wish.path, message });
  }
  return { kept, destroyed, reused, faults, notices };
}

function whyOnlyWipe({ damage, content, table, blank }: DiscoveredDisk): Phrase | undefined {
  if (damage) return phrase("damagedTable", { damage: damage.replace(/\.$/, "") });
  if (content) return phrase("wholeDiskHolds", { content: describeContent(content) });
  return table || blank ? undefined : phrase("notBlank");
}

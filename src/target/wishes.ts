import type { DiskSettings, PartitionSettings, Target } from "../manifest/schema/target.js";
import type { Path } from "../manifest/source.js";
import { type Membership, resolveMembership, rootPoolOf } from "./pools.js";

export interface PartitionWish {
  readonly settings: PartitionSettings;
  readonly path: Path;
  readonly member: Membership | undefined;
}

/** One disk of the manifest, with all that was left unsaid filled in. */
export interface DiskWish {
  readonly settings: DiskSettings;
  readonly path: Path;
  readonly partitions: readonly PartitionWish[];
}

const ANY_DISK: DiskSettings = { wipe: false, partitions: [] };
const THE_REST: PartitionSettings = { action: "create", force: false };

/**
 * Settles which partitions make up which pool. Disks that name no pool go to the root pool, if it has none yet.
 * `leastCount` adds disks, for those that the command line names.
 */
export function diskWishes(target: Target, leastCount: number = 0): DiskWish[] {
  const extra = Array.from({ length: Math.max(0, leastCount - target.disks.length) }, () => ANY_DISK);
  const wishes = [...target.disks, ...extra].map((disk, index) => wishFor(disk, ["target", "disks", index], target));
  const root = rootPoolOf(target);
  const members = (wish: DiskWish): Membership[] => wish.partitions.flatMap(({ member }) => member ?? []);
  if (root?.action !== "create" || wishes.flatMap(members).some(({ pool }) => pool === root.name)) return wishes;

  const member = { pool: root.name, vdev: root.vdevs[0]?.name };
  const isUnclaimed = (wish: DiskWish): boolean => members(wish).length === 0;
  const all = wishes.some(isUnclaimed) ? wishes : [...wishes, wishFor(ANY_DISK, ["target"], target)];
  return all.map((wish) => (isUnclaimed(wish) ? joined(wish, member) : wish));
}

export function makesPartition({ action }: PartitionSettings): boolean {
  return action === "create" || action === "reuse";
}

function wishFor(settings: DiskSettings, path: Path, target: Target): DiskWish {
  const memberOf = (one: DiskSettings | PartitionSettings): Membership | undefined => {
    const membership = resolveMembership(one, target);
    return typeof membership === "string" ? undefined : membership;
  };
  const partitions = settings.partitions.map((partition, index) => {
    return { settings: partition, path: [...path, "partitions", index], member: memberOf(partition) };
  });
  const member = memberOf(settings);
  return member ? joined({ settings, path, partitions }, member) : { settings, path, partitions };
}

/** The first new partition that has no other purpose joins the pool; without one, a partition is added. */
function joined(wish: DiskWish, member: Membership): DiskWish {
  const free = wish.partitions.find(({ settings }) => makesPartition(settings) && settings.type === undefined);
  const partitions = free
    ? wish.partitions.map((partition) => (partition === free ? { ...partition, member } : partition))
    : [...wish.partitions, { settings: THE_REST, path: wish.path, member }];
  return { ...wish, partitions };
}

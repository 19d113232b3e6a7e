import type { SourceNode } from "../../source.js";
import { childOf, childrenOf, type Element } from "../element.js";
import { readDisk, sizeOf } from "./disks.js";
import { attributeOf, isSet, mapping, type Reading } from "./reading.js";

const SECTOR = 512;

/** `parent` is the `ai_instance` or the `distro`. */
export function readTarget(parent: Element, reading: Reading): SourceNode {
  const targets = childrenOf(parent, "target");
  const logicals = targets.flatMap((target) => childrenOf(target, "logical"));
  const pools = poolsOf(parent).map((pool) => readPool(pool, reading));
  const automatic = (refusal: string): string => (logicals.some((logical) => isSet(logical, refusal)) ? "off" : "auto");
  return mapping(targets[0] ?? parent, {
    disks: targets.flatMap((target) => childrenOf(target, "disk")).map((disk) => readDisk(disk, reading)),
    pools: pools.length > 0 ? pools : undefined,
    swap: automatic("noswap"),
    dump: automatic("nodump"),
  });
}

export function environmentNameOf(parent: Element, reading: Reading): SourceNode | undefined {
  const [first, second] = poolsOf(parent).flatMap((pool) => childrenOf(pool, "be"));
  if (second) reading.refuse(second, "only one pool can have a <be>");
  return attributeOf(first, "name");
}

export function poolsOf(parent: Element): Element[] {
  return childrenOf(parent, "target").flatMap((target) => childrenOf(childOf(target, "logical"), "zpool"));
}

function readPool(pool: Element, reading: Reading): SourceNode {
  return reading.extended(pool, {
    name: pool.attributes.name,
    root: isSet(pool, "is_root"),
    action: actionOf(pool),
    mountpoint: mountpointOf(pool),
    vdevs: childrenOf(pool, "vdev").map((vdev) =>
      mapping(vdev, { name: vdev.attributes.name, redundancy: vdev.attributes.redundancy?.replace("raidz1", "raidz") }),
    ),
    options: optionsOf(childOf(pool, "pool_options")),
    datasetOptions: optionsOf(childOf(pool, "dataset_options")),
    environmentOptions: optionsOf(childOf(pool, "be", "options")),
    datasets: childrenOf(pool, "filesystem").map(readDataset),
    volumes: childrenOf(pool, "zvol").map(readVolume),
  });
}

function readDataset(dataset: Element): SourceNode {
  return mapping(dataset, {
    name: dataset.attributes.name?.replace(/^\/+|\/+$/g, ""),
    mountpoint: mountpointOf(dataset),
    shared: !isSet(dataset, "in_be"),
    action: actionOf(dataset),
    options: optionsOf(childOf(dataset, "options")),
  });
}

function readVolume(volume: Element): SourceNode {
  return mapping(volume, {
    name: volume.attributes.name,
    size: byteSizeOf(childOf(volume, "size")),
    use: volume.attributes.use,
    action: actionOf(volume),
    options: optionsOf(childOf(volume, "options")),
  });
}

/** For a size that belongs to no disk, whose sectors it could be counted in. */
export function byteSizeOf(size: Element | undefined): string | undefined {
  return sizeOf(size?.attributes.val)?.replace(/^(\d+)s$/, (_, sectors) => `${Number(sectors) * SECTOR}B`);
}

function optionsOf(options: Element | undefined): SourceNode | undefined {
  const entries = childrenOf(options, "option").map(
    (one) => [one.attributes.name ?? "", attributeOf(one, "value")] as const,
  );
  return options && mapping(options, Object.fromEntries(entries));
}

function actionOf({ attributes }: Element): string | undefined {
  return attributes.action?.replace("use_existing", "existing");
}

function mountpointOf({ attributes }: Element): string | undefined {
  return attributes.mountpoint?.replace(/(?<=.)\/+$/, "");
}

// The `fs` and `dataset` resources.
import { statSync } from "node:fs";
import { basename } from "node:path";
import { GharialError } from "../../base/errors.js";
import { mountArguments } from "../../base/namespace.js";
import { run } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import { exclusively } from "../../be/change.js";
import { ROOT } from "../../be/names.js";
import { LENT, ZONES } from "../../be/zones.js";
import { readMounts } from "../../block/mounts.js";
import { mountPlanned } from "../../storage/layout.js";
import type { Pool } from "../../storage/pool.js";
import { listOf, requiredText, type Resource, resourcesOf, textOf, type ZoneConfig } from "../config/model.js";
import type { ZoneHost } from "../host.js";
import type { IdMap, MountAttributes } from "./idmap.js";
import { bind, type OciMount } from "./runc.js";

const LINUX_NAMES = new Map(Object.entries({ hsfs: "iso9660", pcfs: "vfat", udfs: "udf" }));
const RESERVED_FOLDERS = [ROOT, ZONES, "shared", "snapshots"];

/** The options that belong to the mount and not to its file system, in Solaris's spelling and Linux's. */
const MOUNT_OPTIONS = new Map<string, MountAttributes>([
  ["ro", { readOnly: true }],
  ["rw", { readOnly: false }],
  ["nosuid", { noSetId: true }],
  ["nosetuid", { noSetId: true }],
  ["noexec", { noExec: true }],
  ["nodev", {}],
  ["nodevices", {}],
  ["noidmap", { mapped: false }],
]);

export interface FileSystem {
  readonly dir: string;
  readonly special: string;
  readonly raw: string | undefined;
  /** Linux's name, or `lofs` for a folder or file of the host. */
  readonly type: string;
  readonly attributes: MountAttributes;
  readonly options: readonly string[];
}

export function readFileSystem(resource: Resource): FileSystem {
  const type = requiredText(resource, "type");
  const words = listOf(resource, "options").flatMap((word) => word.split(","));
  return {
    dir: requiredText(resource, "dir"),
    special: requiredText(resource, "special"),
    raw: textOf(resource, "raw"),
    type: type === "bind" ? "lofs" : (LINUX_NAMES.get(type) ?? type),
    attributes: words.reduce((all, word) => ({ ...all, ...MOUNT_OPTIONS.get(word) }), {}),
    options: words.filter((word) => !MOUNT_OPTIONS.has(word)),
  };
}

export function hasFileSystem(type: string): Promise<boolean> {
  return run("sh", ["-c", 'grep -qw -- "$0" /proc/filesystems || modprobe -qn -- "fs-$0"', type], {
    accept: "any",
  }).then(({ status }) => status === 0);
}

/** Mounts each in `staging`, and returns how runc is to put them into the zone. */
export async function stageFileSystems(
  host: ZoneHost,
  config: ZoneConfig,
  staging: Tree,
  map: IdMap,
): Promise<OciMount[]> {
  const mounts: OciMount[] = [];
  const lend = (source: string, dir: string, attributes?: MountAttributes): void => {
    const path = `fs/${mounts.length}`;
    if (statSync(source).isDirectory()) staging.makeFolder(path);
    else staging.write(path, "");
    map.bind(source, staging.resolve(path), attributes);
    mounts.push(bind(staging.resolve(path), dir));
  };
  // Closed to the zone, which must see them only as they are lent.
  const sourceFolder = (): string => {
    staging.makeFolder("sources", 0o700);
    return staging.makeFolder(`sources/${mounts.length}`);
  };

  for (const { dir, special, raw, type, attributes, options } of resourcesOf(config, "fs").map(readFileSystem)) {
    if (type === "lofs") {
      lend(special, dir, attributes);
    } else if (type === "tmpfs") {
      const flags = Object.entries({ ro: attributes.readOnly, nosuid: attributes.noSetId, noexec: attributes.noExec });
      mounts.push({
        destination: dir,
        type,
        source: type,
        options: [...options, ...flags.flatMap(([name, on]) => (on ? name : []))],
      });
    } else if (await hasFileSystem(type)) {
      const at = sourceFolder();
      if (raw !== undefined)
        await run("fsck", ["-T", "-t", type, raw, "--", "-p"], { ...host.operation, accept: [0, 1] });
      const spec = { source: special, type, options: [...options, ...(attributes.readOnly ? ["ro"] : [])] };
      await run("mount", mountArguments(spec, at), host.operation);
      lend(at, dir, attributes);
    }
  }
  for (const resource of resourcesOf(config, "dataset")) {
    const name = requiredText(resource, "name");
    lend(
      mountOnHost(name) ?? (await mountLentDataset(host, name, sourceFolder())),
      `/${textOf(resource, "alias") ?? basename(name)}`,
    );
  }
  return mounts.sort((a, b) => a.destination.length - b.destination.length);
}

/** A dataset of any pool can be lent while the host has it mounted. The root pool's own never are. */
export function mountOnHost(name: string): string | undefined {
  if (isReserved(name))
    throw new GharialError("bad-dataset", `the dataset ${name} belongs to the host, or to its zones' systems`);
  return readMounts().find(
    ({ source, root, mountpoint }) => source === name && root === "/" && !mountpoint.startsWith("/run/"),
  )?.mountpoint;
}

/** Without the pool's name. */
export function nameInPool(name: string, { name: pool }: Pool): string {
  if (name.startsWith(`${pool}/`)) return name.slice(pool.length + 1);
  throw new GharialError(
    "bad-dataset",
    `the dataset ${name} is neither in the root pool ${pool} nor mounted on the host`,
  );
}

function isReserved(name: string): boolean {
  return RESERVED_FOLDERS.some((folder) => folder === name.split("/")[1]);
}

/** It is made at the first boot that needs it. */
async function mountLentDataset(host: ZoneHost, name: string, at: string): Promise<string> {
  const system = await host.requireSystem();
  const { pool } = system;
  const dataset = nameInPool(name, pool);
  const exists = async (): Promise<boolean> => (await pool.list()).datasets.some((other) => other.name === dataset);
  const make = async (): Promise<void> => {
    if (!(await exists())) await pool.create(dataset, { facts: { [LENT]: "true" } });
    await pool.commit();
  };
  if (!(await exists())) await exclusively(system, make, { wait: true });
  await mountLasting(host, pool, dataset, at);
  return at;
}

export async function mountLasting(host: ZoneHost, pool: Pool, dataset: string, at: string): Promise<void> {
  await mountPlanned(await pool.planMounts(dataset, { lasting: true }), at, (spec, place) =>
    run("mount", mountArguments({ ...spec, options: [...(spec.options ?? []), "nodev"] }, place), host.operation),
  );
}

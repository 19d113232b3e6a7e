/* eslint-disable @typescript-eslint/require-await -- The interface is asynchronous for the sake of the helper guest. */
import { existsSync, readdirSync } from "node:fs";
import { unlessMissing } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { MountNamespace } from "../../base/namespace.js";
import { matchAllGroups } from "../../base/parse.js";
import { findTool, run, start } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { mountPlanned } from "../layout.js";
import { mountDetached, readMounts } from "../../block/mounts.js";
import type { DatasetFiles, PlannedMount } from "../pool.js";
import type { MountedResult, TreePart, ZfsHost } from "./host.js";

const STATISTICS = "/proc/spl/kstat/zfs";

/** Loads the module if it is there. */
export async function hasNativeZfs(): Promise<boolean> {
  if (!findTool("zpool") || !findTool("zfs")) return false;
  if (!existsSync(STATISTICS) && findTool("modprobe")) await run("modprobe", ["zfs"], { accept: "any" });
  return existsSync(STATISTICS) && existsSync("/dev/zfs");
}

/** The name of each pool that this machine has imported, by its GUID. */
export async function importedPools(): Promise<Map<string, string>> {
  const pools = poolsInKernel().filter(({ name }) => existsSync(`${STATISTICS}/${name}/state`));
  const known = pools.flatMap(({ name, guid }) => (guid ? [[guid, name] as const] : []));
  if (known.length === pools.length) return new Map(known);
  const { stdout } = await run("zpool", ["list", "-Hpo", "guid,name"]);
  return new Map(matchAllGroups(stdout, /^(\d+)\t(.*)$/gm, 2).map(([guid, name]) => [guid, name]));
}

/** Like `importedPools`, for one pool and without running a tool. */
export function importedName({ uuid, label }: { readonly uuid?: string; readonly label?: string }): string | undefined {
  return poolsInKernel().find(({ name, guid }) => (guid === undefined ? name === label : guid === uuid))?.name;
}

/** Only from OpenZFS 2.2 on does the kernel show a pool's GUID. Some of the entries are not pools. */
function poolsInKernel(): { name: string; guid: string | undefined }[] {
  const names = unlessMissing(() => readdirSync(STATISTICS)) ?? [];
  return names.map((name) => ({ name, guid: readIfPresent(`${STATISTICS}/${name}/guid`)?.trim() }));
}

export const nativeHost: ZfsHost = {
  featureLists: "/usr/share/zfs/compatibility.d",
  isPrivate: false,
  run,
  start: (command, args, pipe, operation) => start(command, args, { ...operation, [pipe]: "pipe" }),
  deviceThere: (device) => device,
  deviceHere: (device) => device,

  importedAs: async (guid) => (await importedPools()).get(guid),

  async show(tree): Promise<DatasetFiles> {
    const [top, child] = tree;
    if (top && !child) {
      const mount = mountDetached("zfs", top.source, isSnapshot(top) ? [["ro"]] : []);
      return { root: mount.path, [Symbol.asyncDispose]: async () => mount[Symbol.dispose]() };
    }
    await using scope = new Scope();
    const namespace = scope.use(await MountNamespace.create());
    const root = namespace.makeFolder();
    await mountPlanned(tree.map(planMount), root, (spec, at) => namespace.mount(spec, at));
    const held = scope.move();
    return { root, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
  },

  async runMounted(datasets, command, args): Promise<MountedResult> {
    await using namespace = await MountNamespace.create();
    const mountpoints: string[] = [];
    for (const source of datasets) {
      const present = readMounts().filter((mount) => mount.type === "zfs" && mount.source === source);
      mountpoints.push(...present.map(({ mountpoint }) => mountpoint));
      if (present.length === 0)
        mountpoints.push(namespace.innerPath(await namespace.mount(planMount({ source, path: "" }))));
    }
    return { stdout: (await namespace.run(command, args)).stdout, mountpoints };
  },

  planMounts: async (tree) => tree.map(planMount),
  [Symbol.asyncDispose]: async () => undefined,
};

function planMount(part: TreePart): PlannedMount {
  const { source, path, isLegacy } = part;
  // mount.zfs refuses zfsutil for a legacy dataset, and needs it for any other.
  return { source, path, type: "zfs", options: isSnapshot(part) ? ["ro"] : isLegacy ? [] : ["zfsutil"] };
}

function isSnapshot({ source }: TreePart): boolean {
  return source.includes("@");
}

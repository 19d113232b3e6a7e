import { join } from "node:path";
import type { Operation } from "../base/log.js";
import type { MountNamespace, MountSpec } from "../base/namespace.js";
import { Tree } from "../base/tree.js";
import type { Facts, PlannedMount, Pool } from "./pool.js";

export interface SharedDataset {
  readonly mountpoint: string;
  readonly mode?: number;
}

/** What stays as it is when a system goes back to an older boot environment. */
export const SHARED_DATASETS: readonly SharedDataset[] = [
  { mountpoint: "/home" },
  { mountpoint: "/root", mode: 0o700 },
  { mountpoint: "/srv" },
  { mountpoint: "/var/log" },
  { mountpoint: "/var/tmp", mode: 0o1777 },
  { mountpoint: "/var/lib/containerd", mode: 0o711 },
  { mountpoint: "/var/lib/containers" },
  { mountpoint: "/var/lib/docker", mode: 0o710 },
  { mountpoint: "/var/lib/machines", mode: 0o700 },
];

/** `/var/log` is kept in `shared/var-log`. */
export function sharedDatasetName(mountpoint: string): string {
  const parts = mountpoint.split("/").filter(Boolean);
  return `shared/${parts.join("-").replace(/[^\w.-]/g, "_")}`;
}

/** The two values of ZFS's `mountpoint` that are no path. We mount neither; `legacy` is for the user's own fstab. */
export const UNMOUNTED_KINDS = ["none", "legacy"] as const;
export type UnmountedKind = (typeof UNMOUNTED_KINDS)[number];

/** The fact that holds a dataset's `UnmountedKind`. */
export const UNMOUNTED = "unmounted";

export function isUnmounted(mountpoint: string | undefined): mountpoint is UnmountedKind {
  return UNMOUNTED_KINDS.some((kind) => kind === mountpoint);
}

export function unmountedKindOf(facts: Facts): UnmountedKind | undefined {
  const kind = facts[UNMOUNTED];
  return isUnmounted(kind) ? kind : undefined;
}

/** `vm/images` is kept in `unmounted/vm-images`. Nested, it would be a child of `vm` and go wherever that goes. */
export function unmountedDatasetName(name: string): string {
  return `unmounted/${name.replaceAll("/", "-").replace(/^\.|:/g, "_")}`;
}

export interface MountTreeOptions extends Operation {
  /** Also mounts the shared datasets, as a running system has them. True by default. */
  readonly shared?: boolean;
}

/** Mounts a system's dataset as one tree, and returns its top. */
export async function mountTree(
  pool: Pool,
  dataset: string,
  namespace: MountNamespace,
  { shared = true, ...operation }: MountTreeOptions = {},
): Promise<string> {
  const root = namespace.makeFolder("root");
  const plan = [...(await pool.planMounts(dataset)), ...(shared ? await planSharedMounts(pool) : [])];
  await mountPlanned(plan, root, (spec, at) => namespace.mount(spec, at, operation));
  return root;
}

/** Missing mount points are made, and no link in the tree can lead a mount out of it. */
export async function mountPlanned(
  plan: readonly PlannedMount[],
  root: string,
  mount: (spec: MountSpec, at: string) => Promise<unknown>,
): Promise<void> {
  const tree = new Tree(root);
  for (const planned of plan) await mount(planned, tree.makeFolder(planned.path));
}

async function planSharedMounts(pool: Pool): Promise<PlannedMount[]> {
  const plan: PlannedMount[] = [];
  for (const { name, mountpoint } of (await pool.list()).datasets) {
    if (mountpoint === undefined) continue;
    for (const planned of await pool.planMounts(name)) plan.push({ ...planned, path: join(mountpoint, planned.path) });
  }
  return plan.sort((a, b) => a.path.length - b.path.length);
}

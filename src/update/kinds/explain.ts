import { posix } from "node:path";
import { InputError } from "../../base/errors.js";
import { isWithin } from "../../base/files.js";
import { Tree } from "../../base/tree.js";
import { nodeAt, rawPath, readablePath } from "../../be/files.js";
import { EnvironmentList } from "../../be/list.js";
import type { System } from "../../be/system.js";
import type { Kind } from "../api.js";
import { Classifier } from "./classifier.js";

export interface PathKind {
  readonly path: string;
  readonly kind: Kind;
  readonly reason: string;
  /** For data: the folder that is kept together with it, if there is one. */
  readonly folder: string | null;
  /** It lies in a shared dataset, which no rollback touches. */
  readonly shared: boolean;
}

export async function classifyIn(system: System, paths: readonly string[]): Promise<PathKind[]> {
  const relative = paths.find((path) => !path.startsWith("/"));
  if (relative !== undefined) throw new InputError("usage", `the path "${relative}" does not start with /`);
  const list = await EnvironmentList.read(system);
  await using files = await system.pool.open(list.current.dataset);
  const tree = new Tree(files.root);
  const classifier = new Classifier([tree]);
  const top = tree.resolve("/").replace(/\/$/, "");
  return paths.map((path): PathKind => {
    // `/bin/sh` is known by where it really lies.
    const real = tree.locate(posix.normalize(path)).slice(top.length).replace(/\/$/, "");
    const mountpoint = list.inventory.datasets.find(
      (one) => one.mountpoint && isWithin(real, one.mountpoint),
    )?.mountpoint;
    const node = nodeAt(files.root, rawPath(real));
    const { kind, reason } =
      mountpoint === undefined
        ? classifier.classify(rawPath(real), node)
        : ({ kind: "data", reason: `it is in the shared dataset ${mountpoint}` } as const);
    const folder = kind === "data" ? classifier.dataFolderOf(rawPath(real), node)?.folder : undefined;
    return {
      path,
      kind,
      reason,
      folder: folder === undefined ? null : readablePath(folder),
      shared: mountpoint !== undefined,
    };
  });
}

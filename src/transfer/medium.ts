import { Tree } from "../base/tree.js";
import { releaseOfSystem } from "../platform/index.js";
import { namesOf } from "./deb/control.js";
import { isCoveredBy } from "./deb/replaceable.js";
import { installedPackages } from "./deb/status.js";

/** Where a live system has its root image as it was built, without its own files and all that it has written since. */
export const LIVE_IMAGE = "/run/initramfs/system";

/** It is read-only, so once is enough. */
let provided: ReadonlySet<string> | undefined;

/** Those of the packages that the live medium's system does not have. */
export function lackedByMedium(names: readonly string[]): string[] {
  const known = (provided ??= readProvided(new Tree(LIVE_IMAGE)));
  return names.filter((name) => !isCoveredBy(name, known));
}

function readProvided(system: Tree): Set<string> {
  const names = installedPackages(system).flatMap(namesOf);
  return new Set([...names, ...(releaseOfSystem(system)?.unsplitPackages ?? [])]);
}

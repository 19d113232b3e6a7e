// Brings a system up to date with whichever package manager owns it.
import { statfsSync } from "node:fs";
import { GharialError } from "../base/errors.js";
import type { RunOptions } from "../base/run.js";
import { formatSize } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { forecastWithApt, upgradeWithApt } from "../transfer/deb/upgrade.js";
import type { Workspace } from "./workspace.js";

export const IPS_IMAGE = "/var/pkg/image.json";
export const PKG_NOTHING_TO_DO = 4;

export async function upgrade({ root, run }: Workspace, options: RunOptions): Promise<void> {
  if (!new Tree(root).exists(IPS_IMAGE)) return upgradeWithApt(run, options);
  await run("pkg", ["-R", "/", "update", "--deny-new-be", "--no-backup-be"], {
    ...options,
    accept: [0, PKG_NOTHING_TO_DO],
  });
}

/** Returns what `upgrade` would change, a line for each package. It throws if there is no room for that. */
export async function rehearseUpgrade({ root, run }: Workspace, options: RunOptions): Promise<string[]> {
  if (new Tree(root).exists(IPS_IMAGE)) {
    const { status, stdout } = await run("pkg", ["-R", "/", "update", "-nv"], {
      ...options,
      accept: [0, PKG_NOTHING_TO_DO],
    });
    return status === 0 ? stdout.trimEnd().split("\n") : [];
  }
  const { changes, bytes } = await forecastWithApt(run, options);
  const { bavail, bsize } = statfsSync(root);
  if (bytes <= bavail * bsize) return changes;
  throw new GharialError("no-space", `it needs ${formatSize(bytes)}, and has room for ${formatSize(bavail * bsize)}`, {
    hint: "Free some space in the pool, or raise the quota if there is one.",
  });
}

import { GharialError } from "../../base/errors.js";
import type { NonEmpty } from "../../base/parse.js";
import type { Tree } from "../../base/tree.js";
import type { Versions } from "../../be/packages.js";
import type { Workspace } from "../workspace.js";
import { apt } from "./apt/apt.js";
import { ips } from "./ips.js";
import type { CommandOptions, OwnedPath, PackageManager, UpgradeOptions } from "./manager.js";

/** Debian's packages come first, since IPS packages on a Debian system may need them. */
export const PACKAGE_MANAGERS: readonly PackageManager[] = [apt, ips];

export function managersInChargeOf(system: Tree): PackageManager[] {
  const found = PACKAGE_MANAGERS.filter((manager) => manager.isInCharge(system));
  if (found.length > 0) return found;
  throw new GharialError("no-package-manager", "this system has neither apt-get nor an IPS image to upgrade with", {
    hint: "Name the command that changes it: gharial update -- COMMAND",
  });
}

/** What is installed, of every package manager. */
export function installedVersions(system: Tree): Versions {
  return new Map(PACKAGE_MANAGERS.flatMap((manager) => [...manager.versions(system)]));
}

/** The paths of the installed packages that are wanted. */
export function* ownedPaths(system: Tree, isWanted: (name: string) => boolean): Generator<OwnedPath> {
  for (const manager of PACKAGE_MANAGERS) {
    yield* manager.pathsOf(system, new Set([...manager.versions(system).keys()].filter(isWanted)));
  }
}

/** Runs a command of the user's. Each package manager may set how its own programs behave under it. */
export async function runCommand(workspace: Workspace, argv: NonEmpty<string>, options: CommandOptions): Promise<void> {
  const [command, ...args] = argv;
  let run = (last: CommandOptions): Promise<unknown> => workspace.run(command, args, last);
  for (const manager of PACKAGE_MANAGERS) {
    const next = run;
    run = (given) => manager.runCommand?.(workspace, argv, given, next) ?? next(given);
  }
  await run(options);
}

export async function checkSources(workspace: Workspace, options: UpgradeOptions): Promise<GharialError | undefined> {
  for (const manager of PACKAGE_MANAGERS) {
    const problem = await manager.checkSources?.(workspace, options);
    if (problem) return problem;
  }
  return undefined;
}

// What must stay out of the step cache.
import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { passwordHashesOf } from "../../base/accounts.js";
import { unlessMissing } from "../../base/errors.js";
import { freeSpace } from "../../base/files.js";
import { run } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CpioSoftware } from "../../manifest/schema/software.js";
import { spaceUsedBy } from "../../target/sizing.js";
import { SHARED_KEYS } from "../../transfer/deb/generated.js";
import type { InstallPlan } from "../plan.js";

const IDENTITY_FILES: Readonly<Record<string, RegExp>> = {
  "/etc/ssh": /^ssh_host_.*_key$/,
  "/etc/dropbear": /_host_key$/,
  "/etc/ssl/private": /./,
  "/var/lib/systemd": /^(random-seed|credential\.secret)$/,
};

/** Names a secret or an identity of the kind that a script makes, if the system holds one. */
export function findIdentity(system: Tree): string | undefined {
  if (system.read("/etc/machine-id")?.match(/[0-9a-f]{32}/)) return "/etc/machine-id holds an id";
  if ([...passwordHashesOf(system).values()].some((hash) => hash.includes("$"))) return "/etc/shadow holds a password";
  const [key] = system.read(SHARED_KEYS)?.split("\n") ?? [];
  if (key !== undefined) return `${key} is a secret`;
  for (const [folder, pattern] of Object.entries(IDENTITY_FILES)) {
    const name = unlessMissing(() => readdirSync(system.resolve(folder)))?.find((entry) => pattern.test(entry));
    if (name !== undefined) return `${join(folder, name)} is a secret`;
  }
  return undefined;
}

/** The path in the system of one of an overlay's files that looks like a secret, if any does. */
export async function findSecretIn(overlay: CpioSoftware, document: ManifestDocument): Promise<string | undefined> {
  if (overlay.source === undefined) return undefined;
  const source = `${document.hostPath(overlay.source)}/`;
  const found = async (command: string, ...args: string[]): Promise<string[]> => {
    const { stdout } = await run(command, args, { accept: "any" });
    return stdout
      .split("\0")
      .filter(Boolean)
      .map((path) => join(overlay.destination, relative(source, path)));
  };
  // The search for keys reads every file, so it comes last.
  return (
    (await found("find", source, "-mindepth", "1", "!", "-perm", "-o=r", "-print0", "-quit"))[0] ??
    (await found("find", source, "-type", "f", "-print0")).find((path) => /^\/(root|home)\//.test(path)) ??
    (await found("grep", "-rlIZ", "--devices=skip", "-e", "^-----BEGIN .*PRIVATE KEY", source))[0]
  );
}

/** The image may be on the same disk, and comes first. */
export function lacksRoom({ cache, installedSize }: InstallPlan): string | undefined {
  return freeSpace(cache) < 2 * spaceUsedBy(installedSize) ? `${cache} is short of space` : undefined;
}

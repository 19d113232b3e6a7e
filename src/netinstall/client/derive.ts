import { existsSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { MiB } from "../../base/size.js";
import { HOST } from "../../platform/index.js";
import type { DiscoveredDisk } from "../../target/discovery/model.js";
import type { Facts } from "../facts.js";

/** Runs a derived manifest, and returns the file that it made: `$AIM_MANIFEST`, or else what it printed. */
export async function derive(
  script: string,
  folder: string,
  { facts, disks: all }: { readonly facts: Facts; readonly disks: readonly DiscoveredDisk[] },
  operation: Operation,
): Promise<string> {
  const file = join(folder, "derived");
  // The live system itself runs from one of these, and scripts count on the first being the machine's own.
  const disks = all.filter(({ kind, bootMedium }) => kind !== "loop" && !bootMedium);
  const env = {
    AIM_MANIFEST: file,
    SI_ARCH: facts.cpu,
    SI_CPU: facts.cpu,
    SI_KARCH: facts.arch,
    SI_NATISA: HOST.solaris.isa,
    SI_PLATFORM: facts.platform,
    SI_MODEL: facts.platform,
    SI_MEMSIZE: facts.mem,
    SI_MAC: facts.mac,
    SI_HOSTNAME: facts.hostname,
    SI_HOSTADDRESS: facts.ipv4,
    SI_NETWORK: facts.network,
    SI_NUMDISKS: String(disks.length),
    ...Object.fromEntries(
      disks.flatMap(({ path, size }, index): [string, string][] => [
        [`SI_DISKNAME_${index + 1}`, basename(path)],
        [`SI_DISKSIZE_${index + 1}`, String(Math.floor(size / MiB))],
      ]),
    ),
  };
  const { stdout } = await run(script, [], { ...operation, env, cwd: folder, truePipes: true });
  if (existsSync(file)) return file;
  if (stdout.trim() === "")
    throw new GharialError("no-manifest", "the script made no manifest, so nothing is installed");
  writeFileSync(file, stdout, { mode: 0o600 });
  return file;
}

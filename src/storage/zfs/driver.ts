// The ZFS module belongs to each system, and is built there. So a system can lack it, or have one that is too old.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { matchAllGroups, wordsOf } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import type { Drivers } from "../pool.js";
import type { Session } from "./session.js";

const FEATURE_LISTS = "/usr/share/zfs/compatibility.d";
/** Where dkms puts a module, and where packages with a compiled one do. */
const MODULE_FOLDERS = ["updates/dkms", "extra", "extra/zfs", "extra/zfs/zfs", "kernel/zfs", "kernel/zfs/zfs"];

/** A driver is described by its release, such as `2.3`. */
export class ZfsDrivers implements Drivers {
  constructor(
    private readonly session: () => Session,
    private readonly isBootedFrom: boolean,
  ) {}

  async examine(root: string, kernel: string): Promise<string | undefined> {
    const tree = new Tree(root);
    if (tree.exists(`/lib/modules/${kernel}`)) {
      const module = requireModule(tree, kernel);
      if (this.isBootedFrom) await requireTrusted(module, kernel);
    }
    return releasesIn(tree.resolve(FEATURE_LISTS)).at(-1);
  }

  async lacking(drivers: readonly string[]): Promise<Map<string, string[]>> {
    const session = this.session();
    const { featureLists } = session.host;
    // The host has the pool imported, so a driver that is as new knows all its features too.
    const older = releasesIn(featureLists)
      .slice(0, -1)
      .filter((release) => drivers.includes(release));
    if (older.length === 0) return new Map();
    const properties = await session.ask("zpool", ["get", "-Ho", "property,value", "all", session.importedAs]);
    const active = matchAllGroups(properties, /^feature@(\w+)\tactive$/gm, 1).map(([name]) => name);
    return new Map(
      older.map((release) => {
        const known = wordsOf(readIfPresent(join(featureLists, featureListOf(release))));
        return [release, active.filter((feature) => !known.includes(feature))];
      }),
    );
  }
}

export function featureListOf(release: string): string {
  return `openzfs-${release}-linux`;
}

/** Oldest first. */
export function releasesIn(folder: string): string[] {
  const names = unlessMissing(() => readdirSync(folder)) ?? [];
  return names.flatMap((name) => /^openzfs-(\d+\.\d+)-linux$/.exec(name)?.[1] ?? []).sort(compareVersions);
}

export function compareVersions(a: string, b: string): number {
  const sortable = (version: string): string => version.replace(/\d+/g, (digits) => digits.padStart(8, "0"));
  return a === b ? 0 : sortable(a) < sortable(b) ? -1 : 1;
}

function requireModule(tree: Tree, kernel: string): string {
  const [module] = MODULE_FOLDERS.flatMap((folder) =>
    ["", ".xz", ".zst"].map((ending) => `/lib/modules/${kernel}/${folder}/zfs.ko${ending}`),
  ).filter((path) => tree.exists(path));
  if (module === undefined) {
    throw new GharialError("no-driver", `the ZFS module was not built for Linux ${kernel}`, {
      hint: `It needs the package linux-headers-${kernel}, and a zfs-dkms that supports this kernel.`,
    });
  }
  const secondsOf = (path: string): number => Math.floor(statSync(tree.resolve(path)).mtimeMs / 1000);
  if (secondsOf(`/boot/initrd.img-${kernel}`) < secondsOf(module)) {
    throw new GharialError("no-driver", `the initramfs of Linux ${kernel} is older than its ZFS module`, {
      hint: `Run \`update-initramfs -u -k ${kernel}\` in that system.`,
    });
  }
  return tree.resolve(module);
}

/** Secure Boot locks the kernel down, and it then loads only what a key that it knows has signed. */
async function requireTrusted(module: string, kernel: string): Promise<void> {
  if (!readIfPresent("/sys/kernel/security/lockdown")?.match(/\[(integrity|confidentiality)\]/)) return;
  const signer = (await run("modinfo", ["--field", "signer", module])).stdout.trim();
  if (signer !== "" && readIfPresent("/proc/keys")?.includes(signer)) return;
  throw new GharialError("no-driver", `Secure Boot would refuse the ZFS module for Linux ${kernel}`, {
    cause: signer === "" ? "it is not signed" : `its key, "${signer}", is not enrolled`,
    hint: "docs/zfs.md says how to sign the module and enrol the key.",
  });
}

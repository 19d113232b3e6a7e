import type { ManifestInput } from "../../../src/library/manifest.js";
import { scratch } from "../../support/commands.js";
import { copyImage, installedImage, smallManifest } from "../../support/images.js";

const DATASETS = [
  { mountpoint: "/var/opt", shared: false },
  { name: "spare", mountpoint: "none" },
  { name: "vm", mountpoint: "legacy" },
];

/** All ZFS systems of the tests have the same packages, so that they share one cached transfer. */
export function zfsManifest(suite: "trixie" | "bookworm" = "trixie"): ManifestInput {
  return {
    ...smallManifest(suite, ["acl", "attr", "libcap2-bin", "mtools", "procps"]),
    target: { pools: [{ type: "zfs", datasets: DATASETS }] },
    boot: { timeout: 0 },
    system: { autologin: "root", keymap: "de" },
  };
}

/** A copy of a system on ZFS, whose one boot environment is `debian`. The first call ever compiles the module. */
export async function zfsImage() {
  return copyImage(await installedImage("zfs", zfsManifest()), scratch());
}

/** The command that runs a script as an update. */
export const update = (script: string) => `gharial update -- sh -ec "$(cat <<'SCRIPT'\n${script}\nSCRIPT\n)"`;

export const LONG = 3_600_000;

// What a system needs for each way to unlock.
import { GharialError } from "../base/errors.js";
import type { Tree } from "../base/tree.js";

export type Feature = "luks" | "crypttab" | "sealed-recovery" | "tpm" | "tang" | "ssh";

/** Each with a file of it, by which a system that was built elsewhere shows that it has the package. */
const SOFTWARE: Readonly<Record<Feature, { readonly package: string; readonly file: string }>> = {
  luks: { package: "cryptsetup-bin", file: "/sbin/cryptsetup" },
  crypttab: { package: "systemd-cryptsetup", file: "/lib/systemd/systemd-cryptsetup" },
  "sealed-recovery": { package: "jose", file: "/usr/bin/jose" },
  tpm: { package: "clevis-tpm2", file: "/usr/bin/clevis-decrypt-tpm2" },
  tang: { package: "clevis", file: "/usr/bin/clevis-decrypt-tang" },
  ssh: { package: "dropbear-bin", file: "/usr/sbin/dropbear" },
};

export function packagesFor(features: readonly Feature[]): string[] {
  return [...new Set(features.map((feature) => SOFTWARE[feature].package))];
}

export function hasFeature(system: Tree, feature: Feature): boolean {
  return system.exists(SOFTWARE[feature].file);
}

/** `remedy` is given the names of the missing packages. */
export function requireFeatures(
  system: Tree,
  features: readonly Feature[],
  remedy: (packages: string) => string,
): void {
  const missing = packagesFor(features.filter((feature) => !hasFeature(system, feature)));
  if (missing.length === 0) return;
  throw new GharialError(
    "tool-missing",
    `the system lacks ${missing.join(" and ")}, and could not be unlocked that way`,
    {
      hint: remedy(missing.join(" ")),
    },
  );
}

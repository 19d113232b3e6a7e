import { readFileSync } from "node:fs";
import { packagePath } from "../base/package.js";
import type { Tree } from "../base/tree.js";
import { GUEST_FOLDER, GUEST_PROGRAMS } from "./runtime/staging.js";

/** They make the keys that an install or a clone leaves out, at the first boot. */
const KEY_UNITS = {
  "gharial-host-keys.service": "multi-user.target",
  "gharial-snakeoil.service": "sysinit.target",
  "gharial-identity.service": "sysinit.target",
};

/** Adds the little that a zone has of Gharial. */
export function equip(zone: Tree): void {
  for (const name of GUEST_PROGRAMS) zone.symlink(`/usr/local/bin/${name}`, `${GUEST_FOLDER}/${name}`);
  addKeyUnits(zone);
}

export function addKeyUnits(zone: Tree): void {
  for (const [unit, target] of Object.entries(KEY_UNITS)) {
    const text = readFileSync(packagePath("system/install/files/usr/lib/systemd/system", unit));
    zone.write(`/etc/systemd/system/${unit}`, text);
    zone.symlink(`/etc/systemd/system/${target}.wants/${unit}`, `../${unit}`);
  }
}

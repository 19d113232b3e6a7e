import { GharialError } from "../../base/errors.js";
import type { Tree } from "../../base/tree.js";
import { apt } from "./apt.js";
import { ips } from "./ips.js";
import type { PackageManager } from "./manager.js";

/** Debian's packages come first, since IPS packages on a Debian system may need them. */
export const PACKAGE_MANAGERS: readonly PackageManager[] = [apt, ips];

export function managersInChargeOf(system: Tree): PackageManager[] {
  const found = PACKAGE_MANAGERS.filter((manager) => manager.isInCharge(system));
  if (found.length > 0) return found;
  throw new GharialError("no-package-manager", "this system has neither apt-get nor an IPS image to upgrade with", {
    hint: "Name the command that changes it: gharial update -- COMMAND",
  });
}

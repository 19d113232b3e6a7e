import type { Tree } from "../../base/tree.js";
import { parseStanzas, type Stanza } from "./control.js";

/** What dpkg's database has of the installed packages, in the order of their names. */
export function installedPackages(system: Tree): Stanza[] {
  const all = parseStanzas(system.read("/var/lib/dpkg/status") ?? "");
  return all
    .filter(({ Status }) => Status?.endsWith(" installed"))
    .sort((a, b) => ((a.Package ?? "") < (b.Package ?? "") ? -1 : 1));
}

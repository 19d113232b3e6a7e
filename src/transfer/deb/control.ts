// Debian's control files: package lists, apt's sources and dpkg's status.
import { matchAllGroups } from "../../base/parse.js";
import type { Tree } from "../../base/tree.js";

/** One paragraph of a Debian control file. Continuation lines stay in the value, with their indentation. */
export type Stanza = Readonly<Partial<Record<string, string>>>;

/** A stanza that describes one version of a package. */
export type PackageStanza = Stanza & { readonly Package: string; readonly Version: string };

/** A file that is not there has none. */
export function parseStanzas(text: string | undefined): Stanza[] {
  const paragraphs = text?.split(/\n{2,}/).filter((paragraph) => paragraph.trim() !== "") ?? [];
  return paragraphs.map((paragraph) => {
    const fields = matchAllGroups(paragraph, /^([^\s:]+):[ \t]*([^\n]*(?:\n[ \t][^\n]*)*)/gm, 2);
    return Object.fromEntries(fields.map(([name, value]) => [name, value]));
  });
}

export function formatStanzas(stanzas: readonly Stanza[]): string {
  const format = (stanza: Stanza): string =>
    Object.entries(stanza)
      .map(([name, value]) => (value === undefined ? "" : `${name}: ${value}\n`))
      .join("");
  return stanzas.map(format).join("\n");
}

export function isPackageStanza(stanza: Stanza): stanza is PackageStanza {
  return stanza.Package !== undefined && stanza.Version !== undefined;
}

/** A package's own name, and those that it provides. */
export function namesOf({ Package, Provides }: PackageStanza): string[] {
  return [Package, ...(Provides?.split(",").map((entry) => entry.trim().replace(/[\s(:].*/s, "")) ?? [])];
}

/** What dpkg's database has of the installed packages, in the order of their names. */
export function installedPackages(system: Tree): PackageStanza[] {
  const all = parseStanzas(system.read("/var/lib/dpkg/status")).filter(isPackageStanza);
  return all.filter(({ Status }) => Status?.endsWith(" installed")).sort((a, b) => (a.Package < b.Package ? -1 : 1));
}

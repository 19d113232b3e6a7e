import { closeSync, openSync, readFileSync } from "node:fs";
import { removeIfEmpty } from "../../base/files.js";
import { runAtOnce } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import {
  childOf,
  hasSameAttributes,
  hasSameContent,
  isFolder,
  isSame,
  type Node,
  namesIn,
  topOf,
} from "../../be/files.js";
import { STATE_FOLDER } from "../paths.js";
import { isAccountFile, mergeAccounts } from "./accounts.js";
import { type IdMoves, moveOwners, planIdMoves, withMovedOwner } from "./ids.js";
import { TreeWriter } from "./writer.js";

/** The tops of three versions of a system, and of the one to write to, which starts out like `updated`. */
export interface Roots {
  readonly base: string;
  readonly old: string;
  readonly updated: string;
  readonly target: string;
}

interface Versions {
  readonly base: Node | undefined;
  readonly old: Node | undefined;
  readonly updated: Node | undefined;
}

/** Where people and services write. Those that are shared datasets are empty here. */
const CARRIED = ["/etc", "/var", "/opt", "/usr/local", "/home", "/root", "/srv", "/zones"];

/** What describes the installed software, and so belongs with it, and what is rebuilt at need. */
const LEFT_OUT = new Set([
  ...["apt", "aptitude", "dkms", "dpkg", "initramfs-tools", "ucf"].map((name) => `/var/lib/${name}`),
  ...["catalog", "deb-systemd-helper-enabled", "deb-systemd-user-helper-enabled"].map(
    (name) => `/var/lib/systemd/${name}`,
  ),
  ...["passwd", "shadow", "group", "gshadow", "subuid", "subgid"].map((name) => `/etc/${name}-`),
  ...["/var/cache", "/var/pkg", "/var/.updated", "/etc/.updated", "/etc/.pwd.lock", "/etc/ld.so.cache", STATE_FOLDER],
]);

const LARGEST_TEXT = 256 * KiB;

/** A three-way merge. In a conflict the old system's version stays in force, and the update's is set aside. */
export function mergeSystems(roots: Roots): void {
  const ids = planIdMoves(roots);
  moveOwners(roots, ids);
  new Merge(new TreeWriter(roots.target), ids).descend("", {
    base: topOf(roots.base),
    old: topOf(roots.old),
    updated: topOf(roots.updated),
  });
}

class Merge {
  constructor(
    private readonly writer: TreeWriter,
    private readonly ids: IdMoves,
  ) {}

  descend(path: string, { base, old, updated }: Versions): void {
    for (const name of namesIn(base, old)) {
      const inner = `${path}/${name}`;
      const isCarried = CARRIED.some((folder) => `${inner}/`.startsWith(`${folder}/`));
      const leadsThere = CARRIED.some((folder) => folder.startsWith(`${inner}/`));
      if (LEFT_OUT.has(inner) || !(isCarried || leadsThere)) continue;
      const versions = { base: childOf(base, name), old: childOf(old, name), updated: childOf(updated, name) };
      if (isCarried) this.#merge(inner, versions);
      else if (isFolder(versions.updated)) this.descend(inner, versions);
    }
  }

  #merge(path: string, versions: Versions): void {
    const { base, old, updated } = versions;
    if (isFolder(updated) && isFolder(old ?? base)) {
      this.#mergeFolder(path, versions);
      return;
    }
    // A group that gets another id changes the update's passwd, even if nothing else does.
    if (isSameTree(base, old) && !(path === "/etc/passwd" && this.ids.groups.size > 0)) return;
    if (!isSameTree(base, updated)) {
      if (isSameTree(old, updated) || this.#mergeFile(path, versions)) return;
      this.writer.setAside(path, updated);
    }
    this.writer.replace(path, old);
  }

  #mergeFolder(path: string, versions: Versions): void {
    const { base, old, updated } = versions;
    if (updated) this.writer.restoreFolder(path, updated);
    this.descend(path, versions);
    if (!old) removeIfEmpty(this.writer.locate(path));
    else if (!isSame(base, old)) this.writer.copyAttributes(path, old);
  }

  /** Content and attributes are merged each on their own. Returns false if the contents conflict. */
  #mergeFile(path: string, { base, old, updated }: Versions): boolean {
    if (!base?.stats.isFile() || !old?.stats.isFile() || !updated?.stats.isFile()) return false;
    const model = hasSameAttributes(base, old) ? withMovedOwner(updated, this.ids) : old;
    if (isAccountFile(path)) {
      const { text, hasConflict } = mergeAccounts(path, readRaw(base), readRaw(old), readRaw(updated), this.ids);
      if (hasConflict) this.writer.setAside(path, updated);
      this.writer.write(path, Buffer.from(text, "latin1"), model);
      return true;
    }
    const source = hasSameContent(base, old)
      ? updated
      : [base, old].some((node) => hasSameContent(node, updated))
        ? old
        : undefined;
    const isSmall = [base, old, updated].every(({ stats }) => stats.size <= LARGEST_TEXT);
    // What services keep in /var may look like text, but its lines need not be independent.
    const content = source ?? (path.startsWith("/etc/") && isSmall ? mergeText(base, old, updated) : undefined);
    if (content) this.writer.write(path, content, model);
    return content !== undefined;
  }
}

/** Nothing, if the changes conflict or a file is not text. */
function mergeText(base: Node, old: Node, updated: Node): Buffer | undefined {
  if ([base, old, updated].some((node) => readRaw(node).includes("\0"))) return undefined;
  // By descriptor, since a name need not be text.
  const files = [old, base, updated].map(({ location }) => openSync(location, "r"));
  try {
    const args = ["--merge", "--show-overlap", "--text", ...files.map((_, index) => `/proc/self/fd/${3 + index}`)];
    const { status, stdout } = runAtOnce("diff3", args, files);
    return status === 0 ? stdout : undefined;
  } finally {
    for (const fd of files) closeSync(fd);
  }
}

function isSameTree(a: Node | undefined, b: Node | undefined): boolean {
  return isSame(a, b) && namesIn(a, b).every((name) => isSameTree(childOf(a, name), childOf(b, name)));
}

function readRaw({ location }: Node): string {
  return readFileSync(location, "latin1");
}

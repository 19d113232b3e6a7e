import { readdirSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { StoredFormat } from "../../base/json.js";
import type { Tree } from "../../base/tree.js";

const FILE = "gharial.json";

const RECORD = z.object({
  parameters: z.record(z.string(), z.optional(z.string())),
  /** Relative to the root that the package is installed in. A folder is listed only if a package made it. */
  objects: z.array(z.object({ path: z.string(), class: z.string(), isFolder: z.boolean() })),
});
type PackageRecord = z.output<typeof RECORD>;

const unusable = (file: string): GharialError =>
  new GharialError("bad-record", `${file} is damaged, or was written by a later Gharial`);

const FORMAT = new StoredFormat<PackageRecord>({
  name: "the record of an SVR4 package",
  version: 1,
  schema: RECORD,
  damaged: unusable,
  newer: unusable,
});

/** What is known of the packages that are installed in one root of a system. */
export class Records {
  constructor(
    private readonly system: Tree,
    readonly root: string,
  ) {}

  /** It also holds the package's `pkginfo` and scripts, where Solaris has them. */
  folderOf(name: string): string {
    return join(this.root, "var/sadm/pkg", name);
  }

  names(): string[] {
    const folders = unlessMissing(() => readdirSync(this.system.resolve(this.folderOf("")))) ?? [];
    return folders.filter((name) => this.system.exists(join(this.folderOf(name), FILE)));
  }

  read(name: string): PackageRecord | undefined {
    return FORMAT.read(join(this.folderOf(name), FILE), this.system);
  }

  write(name: string, record: PackageRecord): void {
    const lines = Object.entries(record.parameters).map(([key, value = ""]) => `${key}=${value}\n`);
    this.system.write(join(this.folderOf(name), "pkginfo"), lines.join(""));
    this.system.write(join(this.folderOf(name), FILE), `${FORMAT.stringify(record)}\n`);
  }

  /** The paths that any of the named packages has. */
  pathsOf(names: readonly string[]): Set<string> {
    return new Set(names.flatMap((name) => this.read(name)?.objects.map(({ path }) => path) ?? []));
  }
}

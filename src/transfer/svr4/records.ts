import { readdirSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { GharialError, unlessMissing } from "../../base/errors.js";
import type { Tree } from "../../base/tree.js";

const VERSION = 1;
const FILE = "gharial.json";

const recordSchema = z.object({
  version: z.literal(VERSION),
  parameters: z.record(z.string(), z.string().optional()),
  /** Relative to the root that it is installed in. A folder is listed only if a package made it. */
  objects: z.array(z.object({ path: z.string(), class: z.string(), isFolder: z.boolean() })),
});

export type PackageRecord = Omit<z.output<typeof recordSchema>, "version">;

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
    const file = join(this.folderOf(name), FILE);
    const text = this.system.read(file);
    try {
      return text === undefined ? undefined : recordSchema.parse(JSON.parse(text));
    } catch {
      throw new GharialError("bad-record", `${file} is damaged, or was written by a later Gharial`);
    }
  }

  write(name: string, record: PackageRecord): void {
    const lines = Object.entries(record.parameters).map(([key, value = ""]) => `${key}=${value}\n`);
    this.system.write(join(this.folderOf(name), "pkginfo"), lines.join(""));
    this.system.write(join(this.folderOf(name), FILE), `${JSON.stringify({ version: VERSION, ...record })}\n`);
  }

  /** The paths that any of the named packages has. */
  pathsOf(names: readonly string[]): Set<string> {
    return new Set(names.flatMap((name) => this.read(name)?.objects.map(({ path }) => path) ?? []));
  }
}

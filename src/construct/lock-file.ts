import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import * as z from "zod/mini";
import { InputError } from "../base/errors.js";
import { writeFileAtomic } from "../base/files.js";
import { StoredFormat } from "../base/json.js";
import type { Logger } from "../base/log.js";
import { MiB } from "../base/size.js";
import { readTextFile } from "../base/text.js";
import type { Transfer } from "../transfer/transfer.js";

const VERSION = 1;
const MAX_SIZE = 4 * MiB;
const MOST_NAMED = 10;

const word = z.string().check(z.regex(/^[\w.+~:/,-]+$/));
const refusal = (file: string, cause: unknown): InputError =>
  new InputError("bad-lock-file", `this is not a lock file of version ${VERSION}`, { place: { file }, cause });
const FORMAT = new StoredFormat({
  name: "a lock file",
  version: VERSION,
  schema: z.object({ packages: z.record(word, word) }),
  damaged: refusal,
  newer: (file, version) => refusal(file, `it has version ${version}`),
});

/** The versions of a build's packages. If the file is there, the build is held to them. */
export class LockFile {
  readonly held: Readonly<Record<string, string>> | undefined;

  constructor(readonly file: string) {
    if (!statSync(dirname(file), { throwIfNoEntry: false })?.isDirectory()) {
      throw new InputError("no-such-folder", `there is no folder ${dirname(file)} to hold the lock file`);
    }
    this.held = existsSync(file) ? FORMAT.parse(readTextFile(file, MAX_SIZE).text, file).packages : undefined;
  }

  /** Throws if the plan has another version of a package. A package that the file lacks is added to it. */
  enforce(transfers: readonly Transfer[], log?: Logger): void {
    const planned = transfers.flatMap(({ packages }) => packages);
    const held = new Map(Object.entries(this.held ?? {}));
    const lines = planned.flatMap(({ name, version }) => {
      const locked = held.get(name) ?? version;
      return locked === version ? [] : [`${name} ${locked} (the sources give ${version})`];
    });
    if (lines.length > 0) {
      const shown = [...lines.slice(0, MOST_NAMED), ...(lines.length > MOST_NAMED ? ["and more"] : [])];
      throw new InputError("lock-broken", ["these locked versions cannot be installed:", ...shown].join("\n"), {
        place: { file: this.file },
        hint: "Name a mirror that still has them, or delete the file to take the present ones.",
      });
    }
    const added = planned.filter(({ name }) => !held.has(name)).map(({ name }) => name);
    if (added.length === 0) return;
    if (this.held) log?.warning(`added to ${this.file}: ${added.join(", ")}`);
    const entries = [...new Map([...held, ...planned.map(({ name, version }) => [name, version] as const)])];
    const packages = Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1)));
    writeFileAtomic(this.file, `${FORMAT.stringify({ packages }, 2)}\n`);
  }
}

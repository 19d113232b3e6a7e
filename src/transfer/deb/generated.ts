// What package scripts have written, as opposed to what packages ship, and what that gives away of one machine.
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import type { Tree } from "../../base/tree.js";
import { phrase, warn } from "../../dialogue/phrase.js";

/** Lists the keys and identities that cannot be made anew, from the packages' step until the settings are applied. */
export const SHARED_KEYS = "/var/lib/gharial/shared-keys";

/** Logs, and indexes of what packages ship. They are large, and any short name is a word in them. */
const PASSED_OVER = [
  "/usr/lib/modules",
  "/usr/lib/udev/hwdb.bin",
  "/var/cache/debconf/templates.dat*",
  "/var/cache/man",
  "/var/lib/dkms",
  "/var/lib/dpkg",
  "/var/lib/systemd/catalog",
  "/var/log",
  "*/__pycache__",
];

/** A call that asks for the machine's name, outside a comment. */
const ASKS_FOR_NAME =
  /^[^#\n]*((\$\(|`|^)\s*(\/bin\/|\/usr\/bin\/)?(hostname|uname +-\w*[na])\b|\$\{?HOSTNAME\b|\/etc\/hostname)/m;
const PRIVATE_KEY = /^-----BEGIN [A-Z ]*PRIVATE KEY/m;
const BARE_ID = /^(?:[0-9a-f]{32,}|\S*[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\s*$/i;
const SECRET_NAME = /([._-]keys?|secret|cookie)$/;

export class GeneratedFiles {
  private constructor(
    private readonly system: Tree,
    private readonly paths: readonly string[],
  ) {}

  /** dpkg gives a shipped file the time that it has in its package, so only a script's files are newer than `start`. */
  static async since(start: Date, system: Tree, { signal }: Operation): Promise<GeneratedFiles> {
    const pruned = PASSED_OVER.flatMap((path) => ["-path", path.replace(/^\//, "./"), "-prune", "-o"]);
    const chosen = ["-type", "f", "-size", "-8M", "-newermt", `@${Math.floor(start.getTime() / 1000) - 1}`];
    const { stdout } = await run("find", [".", ...pruned, ...chosen, "-printf", "/%P\\0"], {
      cwd: system.root,
      signal,
    });
    return new GeneratedFiles(system, stdout.split("\0").filter(Boolean).sort());
  }

  /** A file that has the name in it, or a script that asks for the name and so may have made anything of it. */
  traceOf(hostname: string): string | undefined {
    const word = new RegExp(`(?<![a-z0-9])${hostname.replace(/\..*/, "")}(?![a-z0-9])`, "i");
    const scripts = this.system.filesIn("/var/lib/dpkg/info", /\.(preinst|postinst|config)$/);
    return (
      this.paths.find((path) => word.test(path) || word.test(this.#read(path))) ??
      scripts.find((path) => ASKS_FOR_NAME.test(this.#read(path)))
    );
  }

  /** Those that look like a private key or a machine's identity. */
  keys(): string[] {
    return this.paths.filter((path) => {
      const content = this.#read(path);
      const isClosed = (statSync(join(this.system.root, path)).mode & 0o004) === 0;
      return PRIVATE_KEY.test(content) || (isClosed && content !== "" && SECRET_NAME.test(path)) || isId(path, content);
    });
  }

  #read(path: string): string {
    return readFileSync(join(this.system.root, path), "latin1");
  }
}

/** Elsewhere, a lone hash is mostly a note of what a script has seen. */
function isId(path: string, content: string): boolean {
  return /(id|nqn)$/i.test(path) && content.length < 200 && BARE_ID.test(content);
}

export function noteSharedKeys(system: Tree, paths: readonly string[]): void {
  if (paths.length > 0) system.write(SHARED_KEYS, `${paths.join("\n")}\n`);
}

/** Warns of the keys that every copy of this system shares. */
export function reportSharedKeys(system: Tree, { log }: Operation): void {
  const paths = system.read(SHARED_KEYS)?.trimEnd().split("\n");
  system.remove(SHARED_KEYS);
  if (paths) warn(log, phrase("sharedKeys", { paths: paths.join(", ") }));
}

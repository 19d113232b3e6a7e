import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Script } from "node:vm";
import { removeFile } from "../base/remove.js";

/** Only root can write here, and a restart empties it. */
const FOLDER = "/run/gharial/compiled";

type ModuleBody = (require: NodeJS.Require, filename: string) => void;

/**
 * Runs a bundled command with the code that V8 compiled for it last time, which is a sixth of a quick command's time.
 * `key` must change with the file's content, since V8 compares only its length.
 */
export function runWithCodeCache(file: string, key: string, hasSubcommands: boolean = true): void {
  // Each subcommand uses other functions.
  const words = hasSubcommands ? process.argv.slice(2) : [];
  const subcommand = words.find((word) => /^[a-z][a-z-]{0,19}$/.test(word)) ?? "";
  const cache = process.geteuid?.() === 0 ? `${FOLDER}/${key}-${process.versions.v8}-${subcommand}` : undefined;
  const cachedData = cache === undefined ? undefined : attempt(() => readFileSync(cache));
  const source = `(function (require, __filename) {${readFileSync(file, "utf8")}\n})`;
  const script = new Script(source, { filename: file, cachedData });
  if (cache !== undefined && script.cachedDataRejected !== false) {
    process.on("exit", (status) => {
      if (status === 0) save(cache, script.createCachedData());
    });
  }
  (script.runInThisContext() as ModuleBody)(createRequire(file), file);
}

function save(cache: string, data: Buffer): void {
  const draft = `${cache}.${process.pid}`;
  attempt(() => {
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(draft, data, { mode: 0o600, flag: "wx" });
    renameSync(draft, cache);
  });
  attempt(() => removeFile(draft));
}

/** The command works without the cache, so no trouble with that is worth a word. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

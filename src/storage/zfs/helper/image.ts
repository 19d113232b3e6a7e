// A helper guest is a kernel and an archive of tools in the cache, and our own scripts, which are added at each start.
import { copyFileSync, existsSync, readdirSync, readFileSync, appendFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError, unlessMissing } from "../../../base/errors.js";
import { cacheFolder } from "../../../base/files.js";
import type { Operation } from "../../../base/log.js";
import { packagePath } from "../../../base/package.js";
import { compareVersions } from "../driver.js";

/** Lies beside the module that it was made with. The number changes with what the scripts need. */
export const HELPER_FOLDER = "helper-1";
export const HELPER_FILES = { kernel: "vmlinuz", tools: "tools.cpio", featureLists: "features" };

type HelperBuilder = (cache: string, operation: Operation) => Promise<void>;

let buildHelper: HelperBuilder | undefined;

/** Building a helper guest takes the installer, which lies above this folder. The commands offer it; the library does not. */
export function provideHelperBuilder(builder: HelperBuilder): void {
  buildHelper = builder;
}

/** The folder of the helper with the newest ZFS. If there is none, one is built. */
export async function requireHelper(operation: Operation, cache: string = cacheFolder()): Promise<string> {
  if (findHelper(cache) === undefined) await buildHelper?.(cache, operation);
  const helper = findHelper(cache);
  if (helper !== undefined) return helper;
  throw new GharialError("no-zfs", "this machine has neither ZFS nor a helper guest for it", {
    hint: "Install ZFS, or run `gharial zfs-helper`.",
  });
}

function findHelper(cache: string): string | undefined {
  const names = unlessMissing(() => readdirSync(join(cache, "zfs"))) ?? [];
  const folders = names.sort(compareVersions).map((name) => join(cache, "zfs", name, HELPER_FOLDER));
  return folders.findLast((folder) => existsSync(folder));
}

export function helperScript(name: string): string {
  return packagePath("system/zfs/helper", name);
}

/** The kernel unpacks one archive after another. */
export function writeInitramfs(helper: string, file: string): void {
  copyFileSync(join(helper, HELPER_FILES.tools), file);
  const scripts = { init: "init", agent: "agent", "bin/fusermount": "files" };
  const entries = Object.entries(scripts).map(([path, name]) => cpioEntry(path, readFileSync(helperScript(name))));
  appendFileSync(file, Buffer.concat([...entries, cpioEntry("TRAILER!!!", Buffer.alloc(0))]));
}

/** An executable file of root's, in the format `newc`. */
function cpioEntry(path: string, content: Buffer): Buffer {
  const numbers = [0, 0o100755, 0, 0, 1, 0, content.length, 0, 0, 0, 0, path.length + 1, 0];
  const header = Buffer.from(`070701${numbers.map((one) => one.toString(16).padStart(8, "0")).join("")}${path}\0`);
  return Buffer.concat([header, content].flatMap((part) => [part, Buffer.alloc(-part.length & 3)]));
}

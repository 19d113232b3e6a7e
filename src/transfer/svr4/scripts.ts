import { join } from "node:path";
import { baseFolderOf, type Parameters } from "../../archive/svr4.js";
import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { SYSTEM_PATH } from "../../base/run.js";
import type { MountedSystem } from "../../base/sandbox.js";
import type { Records } from "./records.js";

/** Where the scripts find the package that is being installed. */
export const PACKAGE_FOLDER = "/run/package";

/** 2 is a warning. Adding 10 or 20 asks for a restart, which a new system gets anyway. */
const SUCCESS = [0, 2, 10, 12, 20, 22];

/** Where packages are added or removed. */
export interface InstallRoot extends Operation {
  readonly system: MountedSystem;
  readonly records: Records;
  readonly hostname?: string;
}

export interface ScriptCall {
  readonly name: string;
  readonly parameters: Parameters;
  /** The package's own folder on this machine, while it is being installed. */
  readonly folder?: string;
  readonly args?: readonly string[];
  readonly input?: string;
}

/** Runs one of a package's scripts inside the system, if it has that script. */
export async function runScript(
  script: string,
  call: ScriptCall,
  { system, records, hostname, log, signal }: InstallRoot,
): Promise<void> {
  const { name, parameters, folder, args = [], input } = call;
  const path = join(records.folderOf(name), "install", script);
  if (!system.exists(path)) return;
  const base = join("/", baseFolderOf(parameters));
  const ours = {
    PKGINST: name,
    PKG_INSTALL_ROOT: records.root === "/" ? "" : records.root,
    BASEDIR: join(records.root, base),
    CLIENT_BASEDIR: base,
    PKGSAV: join(records.folderOf(name), "save"),
    ...(folder !== undefined && { INST_DATADIR: PACKAGE_FOLDER }),
  };
  // They are set inside the sandbox: on the way there, one such as LD_PRELOAD would act on this machine.
  const variables = Object.entries({ ...parameters, ...ours, PATH: SYSTEM_PATH }).map(
    ([key, value]) => `${key}=${value}`,
  );
  const run = system.sandbox({
    hostname,
    binds: folder === undefined ? [] : [{ source: folder, target: join(PACKAGE_FOLDER, name) }],
  });
  try {
    await run("env", [...variables, "/bin/sh", path, ...args], {
      log,
      signal,
      input,
      accept: SUCCESS,
      onLine: () => undefined,
    });
  } catch (cause) {
    signal?.throwIfAborted();
    throw new GharialError("script-failed", `the script ${script} of the package ${name} failed`, { cause });
  }
}

import { statSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { InputError } from "../../base/errors.js";
import type { Checkpoint } from "../checkpoint.js";
import { digestFile } from "../digest.js";
import { isRecord } from "../json.js";

/**
 * Loads a JavaScript module as the checkpoint `name`. Its default export is a checkpoint, which needs no name of
 * its own, or just a `run` function, which takes any arguments. The module's text counts as one of its inputs.
 */
export async function loadCheckpoint(name: string, path: string): Promise<Checkpoint<unknown>> {
  const file = resolve(path);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new InputError("bad-module", `step "${name}" names the module ${file}, and there is no such file`);
  }
  const module = await digestFile(file);
  const exported = await importDefault(name, file, module);
  const given: unknown =
    typeof exported === "function" ? { run: exported, parseArguments: (args: unknown) => args } : exported;
  if (!isRecord(given) || typeof given.run !== "function") {
    throw new InputError("bad-module", `step "${name}" names the module ${file}, which exports no checkpoint`, {
      hint: "Its default export must be a function, or a plain object with a run function.",
    });
  }
  const checkpoint = { ...given, name } as Checkpoint<unknown>;
  return { ...checkpoint, inputs: async (context) => ({ module, inputs: await checkpoint.inputs?.(context) }) };
}

async function importDefault(name: string, file: string, digest: string): Promise<unknown> {
  try {
    // The query makes Node load the file again once it has changed.
    return ((await import(`${pathToFileURL(file).href}?${digest}`)) as { default?: unknown }).default;
  } catch (cause) {
    throw new InputError("bad-module", `step "${name}" cannot load the module ${file}`, { cause });
  }
}

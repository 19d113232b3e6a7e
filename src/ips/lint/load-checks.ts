import { statSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { GharialError } from "../../base/errors.js";
import { groupBy } from "../collections.js";
import { ACTION_CHECKS } from "./checks/actions.js";
import { DUPLICATE_CHECKS } from "./checks/duplicates.js";
import { MANIFEST_CHECKS } from "./checks/manifests.js";
import type { LintConfig } from "./config.js";
import type { Check } from "./engine.js";

const BUILT_IN: readonly Check[] = [...MANIFEST_CHECKS, ...ACTION_CHECKS, ...DUPLICATE_CHECKS];

export interface LoadedChecks {
  readonly included: readonly Check[];
  readonly excluded: readonly Check[];
}

/** Our checks and those of the extensions, which are looked for in `folders` and then in `extension_path`. */
export async function loadChecks(config: LintConfig, folders: readonly string[]): Promise<LoadedChecks> {
  const searched = [...folders, ...(config.get("extension_path")?.split(":") ?? [])];
  const checks = [...BUILT_IN];
  for (const module of config.extensions) {
    if (!BUILT_IN.some(({ name }) => name.startsWith(`${module}.`)))
      checks.push(...(await loadExtension(module, searched)));
  }
  const [repeated] = [...groupBy(checks, ({ id }) => id)].find(([, same]) => same.length > 1) ?? [];
  if (repeated !== undefined) throw new GharialError("bad-extension", `two checks have the id ${repeated}`);
  const exclusions = config.words("pkglint.exclude");
  const isExcluded = ({ id, name }: Check): boolean =>
    exclusions.some((word) => word === id || `${name}.`.startsWith(`${word}.`));
  return { included: checks.filter((check) => !isExcluded(check)), excluded: checks.filter(isExcluded) };
}

async function loadExtension(module: string, folders: readonly string[]): Promise<Check[]> {
  const places = module.startsWith("/") ? ["/"] : folders;
  const candidates = places.flatMap((folder) => ["", ".mjs", ".js"].map((suffix) => resolve(folder, module + suffix)));
  const file = candidates.find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  if (file === undefined) {
    throw new GharialError("bad-extension", `cannot find the extension ${module}`, {
      hint: "An extension is a JavaScript module in a folder that -e or extension_path names. Python ones cannot run here.",
    });
  }
  const exported = await import(pathToFileURL(file).href).then(
    (loaded: { readonly default?: unknown }) => loaded.default,
    (cause: unknown) => {
      throw new GharialError("bad-extension", "cannot load the extension", { place: { file }, cause });
    },
  );
  if (Array.isArray(exported) && exported.every(isCheck))
    return exported.map((check) => ({ ...check, name: `${module}.${check.id}` }));
  const message = "its default export must be a list of checks, each with an id, a description, and action or manifest";
  throw new GharialError("bad-extension", message, { place: { file } });
}

function isCheck(value: unknown): value is Omit<Check, "name"> {
  const { id, description, action, manifest } = (value ?? {}) as Partial<Record<keyof Check, unknown>>;
  return typeof id === "string" && typeof description === "string" && typeof (action ?? manifest) === "function";
}

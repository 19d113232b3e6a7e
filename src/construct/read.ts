import { copyFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { describeError, type InputError, throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { isEarlyBootFile } from "../configure/files.js";
import { checkpointProblems } from "../install/custom/rules.js";
import { inspectForInstall, obstacles, readManifest } from "../install/read-manifest.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { LoadOptions } from "../manifest/load.js";
import { build as buildSchema } from "../manifest/schema/build.js";
import { isSecretFile } from "../manifest/secrets.js";
import { located } from "../manifest/source.js";
import { readConfigurations } from "./caiman/configurations.js";
import { caimanRecipe } from "./caiman/recipe.js";
import { manifestIn } from "./live/unattended.js";
import type { Recipe } from "./recipe.js";

const MEDIA = ["iso", "usb", "netboot"];

/** Reads a manifest in either form, or throws all that would keep it from being built. */
export async function readRecipe(file: string, options: Operation & LoadOptions): Promise<Recipe> {
  const { document, problems } = await inspectForInstall(file, options);
  const isCaiman = document && problems.length === 0 && (document.manifest.build?.steps.length ?? 0) > 0;
  const recipe = isCaiman ? await readCaiman(document, options) : await readOwn(file, options);
  throwProblems([
    ...obstacles(recipe.document),
    ...checkpointProblems(recipe.document),
    ...secretProblems(recipe),
    ...(await builtInProblems(recipe)),
  ]);
  return recipe;
}

async function readOwn(file: string, options: Operation & LoadOptions): Promise<Recipe> {
  const document = await readManifest(file, options);
  const { outputs, build: settings = buildSchema.parse({}) } = document.manifest;
  const { log, signal } = options;
  const { profiles, files } = await readConfigurations(document, { log, signal });
  if (profiles.length + files.length > 0) {
    throw document.problem(
      ["build", "configurations"],
      "configurations belong to the steps of a constructor manifest",
      {
        hint: "Use --profile and system.files.",
      },
    );
  }
  const standard = settings.kind === "media" ? "iso" : "raw";
  const withOutputs = document.with({ outputs: outputs.length > 0 ? outputs : [standard] });
  return { document: withOutputs, settings, aliases: new Map(), live: {}, notices: [] };
}

async function readCaiman(first: ManifestDocument, options: Operation & LoadOptions): Promise<Recipe> {
  const { log, signal } = options;
  const configurations = await readConfigurations(first, { log, signal });
  const profiles = [...configurations.profiles, ...(options.profiles ?? [])];
  const { document = first, problems, notices } = await inspectForInstall(first.file, { profiles });
  throwProblems(problems);
  const recipe = caimanRecipe(document, document.manifest.build ?? buildSchema.parse({}), configurations);
  return { ...recipe, notices: [...notices.map(describeError), ...recipe.notices] };
}

/** Other secret files are left out of what many machines get, but the initramfs cannot be. */
function secretProblems({ document }: Recipe): InputError[] {
  const { outputs, system } = document.manifest;
  const shared = outputs.find((output) => [...MEDIA, "repository"].includes(output));
  if (shared === undefined) return [];
  return located(["system", "files"], system.files)
    .filter(([, file]) => isSecretFile(file) && isEarlyBootFile(file))
    .map(([path, file]) =>
      document.problem(path, `${file.path} is secret, and the initramfs would carry it into the ${shared}`, {
        hint: "Move it to each machine's own manifest, or let everyone read it.",
      }),
    );
}

/** Nobody will watch the install that the manifest drives, so its mistakes must show now. */
async function builtInProblems({ document, settings }: Recipe): Promise<readonly InputError[]> {
  if (settings.install === undefined) return [];
  const refuse = (message: string, details?: object): InputError[] => [
    document.problem(["build", "install"], message, details),
  ];
  if (!document.manifest.outputs.some((output) => MEDIA.includes(output))) {
    return refuse("only the outputs iso, usb and netboot can hold a manifest");
  }
  const source = document.hostPath(settings.install);
  const stats = statSync(source, { throwIfNoEntry: false });
  const file = stats?.isDirectory() ? manifestIn(source) : stats && source;
  if (file === undefined) return refuse(`there is no manifest ${stats ? join(source, "install.yaml") : source}`);
  const { problems, profile } = await inspectForInstall(file);
  if (profile) return refuse(`${file} is a profile, not a manifest`);
  if (problems.length > 0 || stats?.isDirectory()) return problems;

  using alone = temporaryFolder();
  copyFileSync(file, join(alone.path, basename(file)));
  if ((await inspectForInstall(join(alone.path, basename(file)))).problems.length === 0) return [];
  return refuse(`${file} names other files, which the medium would lack`, {
    hint: "Put it into a folder with them, as install.yaml, and name that folder.",
  });
}

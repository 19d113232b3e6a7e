import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { InputError, throwProblems } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import { inspectForInstall, obstacles } from "../install/read-manifest.js";
import { notAManifest } from "../manifest/load.js";
import { fillVariables, isScript, SAMPLE_FACTS } from "./facts.js";
import type { EntryKind } from "./model.js";

/** Checks it alone in a folder, as the client will have it. Returns the name that it gives itself, if any. */
export async function validateContent(kind: EntryKind, content: Buffer, file: string): Promise<string | undefined> {
  const filled = fillVariables(content, SAMPLE_FACTS, "sample", file);
  if (kind === "manifest" && isScript(content)) return undefined;
  using folder = temporaryFolder();
  const copy = join(folder.path, kind);
  writeFileSync(copy, filled);
  const { document, profile, problems } = await inspectForInstall(copy);
  const found = document && problems.length === 0 ? [...obstacles(document)] : problems;
  throwProblems(
    found.map(({ code, message, hint, cause, place }) => {
      const told = message.replaceAll(`${folder.path}/`, "");
      return new InputError(code, told, { hint, cause, place: { ...place, file } });
    }),
  );
  if (kind === "manifest" && profile) throw notAManifest(file);
  if (kind === "profile" && !profile)
    throw new InputError("not-a-profile", "this is not a profile", { place: { file } });
  return document?.manifest.label;
}

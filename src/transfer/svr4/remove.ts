import { rmdirSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import { removePaths } from "../archive/unpack.js";
import { runScript, type Site } from "./scripts.js";

/** Does what `pkgrm` does. What another package also has stays, and so does a folder that is not empty. */
export async function removePackage(name: string, site: Site): Promise<void> {
  const { system, records, signal } = site;
  const record = records.read(name);
  if (!record) {
    throw new GharialError("not-installed", `the package ${name} is not installed`, {
      hint: didYouMean(name, records.names()),
    });
  }
  const call = { name, parameters: record.parameters };
  await runScript("preremove", call, site);

  const shared = records.pathsOf(records.names().filter((other) => other !== name));
  // In this order a folder comes after all that is in it.
  const objects = record.objects.filter(({ path }) => !shared.has(path)).sort((a, b) => b.path.length - a.path.length);
  const hasScript = (className: string): boolean =>
    system.exists(join(records.folderOf(name), "install", `r.${className}`));
  const scripted = [...new Set(objects.map((object) => object.class))].filter(hasScript);
  for (const className of scripted) {
    const files = objects.filter((object) => object.class === className && !object.isFolder);
    await runScript(
      `r.${className}`,
      { ...call, input: files.map(({ path }) => `${join(records.root, path)}\n`).join("") },
      site,
    );
  }
  for (const { path, isFolder } of objects.filter((object) => object.isFolder || !scripted.includes(object.class))) {
    signal?.throwIfAborted();
    try {
      (isFolder ? rmdirSync : unlinkSync)(system.locate(join(records.root, path)));
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "EISDIR", "ENOTEMPTY", "EBUSY")) throw error;
    }
  }
  await runScript("postremove", call, site);
  await removePaths(system, "/", [records.folderOf(name)], site);
}

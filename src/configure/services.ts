import { readdirSync } from "node:fs";
import { throwProblems, unlessMissing } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import type { ConfigureContext } from "./context.js";

const UNIT_FOLDERS = ["/usr/lib/systemd/system", "/etc/systemd/system"];
const UNIT_SUFFIX = /\.(service|socket|timer|target|path|mount|automount|swap|slice)$/;

export async function configureServices({ system, document, operation }: ConfigureContext): Promise<void> {
  const { services } = document.manifest.system;
  const list = (folder: string): string[] => unlessMissing(() => readdirSync(system.resolve(folder))) ?? [];
  const units = [...UNIT_FOLDERS.flatMap(list), ...list("/etc/init.d").map((name) => `${name}.service`)];
  const known = units.filter((name) => UNIT_SUFFIX.test(name));

  // A unit may be masked before it exists, to keep a later package from starting it.
  throwProblems(
    (["enable", "disable"] as const).flatMap((action) =>
      services[action].flatMap((name, index) => {
        const unit = UNIT_SUFFIX.test(name) ? name : `${name}.service`;
        if (known.includes(unit) || known.includes(unit.replace(/@.*\./, "@."))) return [];
        const hint = didYouMean(unit, known) ?? "Add the package that has it, or write it with system.files.";
        return document.problem(["system", "services", action, index], `unknown unit "${name}"`, { hint });
      }),
    ),
  );
  for (const [action, names] of Object.entries(services)) {
    if (names.length > 0) await system.run("systemctl", [action, "--", ...names], operation);
  }
}

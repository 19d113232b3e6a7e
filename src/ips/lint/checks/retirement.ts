import type { ActionType } from "../../formats/action.js";
import type { Lint } from "../check.js";
import { ownersOf } from "../clashes.js";
import type { LintPackage } from "../package.js";

export function checkObsolete(manifest: LintPackage, lint: Lint): void {
  if (!manifest.isTrue("pkg.obsolete")) return;
  const subject = `${manifest.fmri} is obsolete`;
  for (const name of ["pkg.description", "pkg.summary"]) {
    const action = manifest.attributes.get(name);
    if (action) lint.report("ERROR", `${subject}, but has ${name}`, { part: 1, action });
  }
  allowOnly(["set", "signature"], subject, 2, lint);
  const dependents = lint.universe.dependents(manifest.id.name).filter(({ owner }) => !owner.isTrue("pkg.obsolete"));
  if (dependents.length === 0) return;
  const isError = lint.parameter("report_errors")?.toLowerCase() === "true";
  lint.report(isError ? "ERROR" : "WARNING", `${subject}, but needed by ${ownersOf(dependents)}`, {
    part: isError ? 4 : 3,
  });
}

export function checkRenamed(manifest: LintPackage, lint: Lint): void {
  if (!manifest.isTrue("pkg.renamed")) return;
  const subject = `${manifest.fmri} is renamed`;
  allowOnly(["set", "depend", "signature"], subject, 1, lint);
  const successors = manifest
    .ofType("depend")
    .filter((one) => one.get("type") === "require" || !one.key.includes("incorporation"));
  if (successors.length === 0) lint.report("ERROR", `${subject}, but requires no successor`, { part: 2 });
  for (const one of lint.universe.followRenames(manifest)) {
    if (one.end === "missing")
      lint.report("WARNING", `${subject} to ${one.name}, which is not known here`, { part: 3 });
    if (one.end === "circle") lint.report("ERROR", `${subject} in a circle: ${one.names.join(" -> ")}`, { part: 4 });
    if (one.end === "obsolete") lint.report("ERROR", `${subject} to ${one.found.fmri}, which is obsolete`, { part: 5 });
  }
}

/** Reports one action of another type, and one that is not linted if there is any. */
function allowOnly(types: readonly ActionType[], subject: string, part: number, lint: Lint): void {
  const others = lint.manifest.actions.filter(({ type }) => !types.includes(type));
  const action = others.find((one) => !lint.isLinted(one, lint.manifest, part)) ?? others[0];
  if (action) lint.report("ERROR", `${subject}, but has a ${action.type} action`, { part, action });
}

import { existsSync } from "node:fs";
import { describeError, InputError } from "../../../base/errors.js";
import { splitOnce } from "../../collections.js";
import { type Ini, readIni } from "../../formats/ini.js";
import type { Lint } from "../check.js";
import type { LintPackage } from "../package.js";

const SCHEME = "org.opensolaris.category.2008:";
/** Solaris has this list. Where there is none, and none is named, only the form of a classification is checked. */
const USUAL_LIST = "/usr/share/lib/pkg/opensolaris.org.sections";

export function checkClassification(manifest: LintPackage, lint: Lint): void {
  const action = manifest.attributes.get("info.classification");
  if (!action) return;
  const file = lint.config.get("info_classification_path") ?? (existsSync(USUAL_LIST) ? USUAL_LIST : undefined);
  let sections: Ini | undefined;
  try {
    sections = file === undefined ? undefined : readIni(file);
    if (sections?.size === 0) throw new InputError("bad-ini", `${file ?? ""} has no section`);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (lint.isFirst("list"))
      lint.report("ERROR", `no classification can be checked: ${describeError(error)}`, { part: 1 });
    return;
  }
  for (const value of action.all("value")) {
    const fault = faultIn(value, sections);
    if (fault)
      lint.report("ERROR", `the classification "${value}" of ${manifest.fmri} ${fault.text}`, {
        part: fault.part,
        action,
      });
  }
}

function faultIn(value: string, sections: Ini | undefined): { part: number; text: string } | undefined {
  if (!value.includes(SCHEME)) return { part: 2, text: `does not start with ${SCHEME}` };
  const [section, category] = splitOnce(value.replace(SCHEME, ""), "/");
  if (category === undefined) return { part: 3, text: "does not end in SECTION/CATEGORY" };
  if (!sections) return undefined;
  if (!sections.has(section))
    return { part: 4, text: `is in none of the sections ${[...sections.keys()].sort().join(", ")}` };
  const categories = sections.get(section)?.get("category")?.split(",");
  if (!categories) return { part: 5, text: "is in a section that lists no category" };
  return categories.includes(category)
    ? undefined
    : { part: 6, text: `is in none of the categories ${categories.join(", ")}` };
}

import { InputError } from "../base/errors.js";
import { MiB } from "../base/size.js";
import { readBounded } from "../base/text.js";
import { type Element, mistake } from "../manifest/xml/element.js";
import { parseXml } from "../manifest/xml/parse.js";
import { type Criteria, criterionName, RANGED, withCriterion } from "./criteria.js";

/** Reads an `ai_criteria_manifest`. */
export function readCriteriaFile(file: string): Criteria {
  const root = parseXml(file, readBounded(file, MiB), { elements: 0, characters: 0, includes: 0 }, 0);
  if (root.name !== "ai_criteria_manifest")
    throw mistake(root, "the root of a criteria file is <ai_criteria_manifest>");
  return root.children.reduce<Criteria>((criteria, element) => {
    try {
      const name = criterionName(element.attributes.name ?? "");
      return withCriterion(criteria, name, valuesOf(element, RANGED.includes(name)));
    } catch (error) {
      throw error instanceof InputError ? mistake(element, error.message, error.hint) : error;
    }
  }, {});
}

function valuesOf({ name, children: [content, ...others] }: Element, isRanged: boolean): string[] {
  const words = content?.text.trim().split(/\s+/) ?? [];
  const fits =
    content?.name === "range"
      ? isRanged && words.length === 2
      : content?.name === "value" && (!isRanged || words.length === 1);
  if (name === "ai_criteria" && others.length === 0 && fits) return words;
  throw new InputError(
    "bad-criterion",
    "each entry is an <ai_criteria> with a <value>, or with a <range> of two numbers or addresses",
  );
}

import type { InputError } from "../../base/errors.js";
import { didYouMean, nearest } from "../../base/suggest.js";
import { type Element, mistake } from "./element.js";
import type { Grammar, Rule } from "./grammar.js";

type Problems = Generator<InputError, void>;

/** A place in a rule's list of children. */
interface Slot {
  readonly names: readonly string[];
  readonly required: boolean;
  readonly repeats: boolean;
}

/** Finds where a tree breaks its grammar. On the way it fills in defaults, and puts choices in their proper case. */
export function* conform(element: Element, grammar: Grammar): Problems {
  const rule = grammar[element.name] ?? {};
  if (rule.opaque) return;
  yield* conformAttributes(element, rule);
  if (!rule.text && element.text.trim() !== "") yield mistake(element, `<${element.name}> cannot hold text`);

  const slots = slotsOf(rule);
  const known = slots.flatMap(({ names }) => names);
  const filled = new Set<Slot>();
  let furthest = { index: 0, name: "" };
  for (const child of element.children) {
    const index = slots.findIndex(({ names }) => names.includes(child.name));
    const slot = slots[index];
    if (!slot) {
      yield mistake(child, `unknown element <${child.name}> in <${element.name}>`, hintAt(child.name, known));
      continue;
    }
    if (filled.has(slot) && !slot.repeats) yield mistake(child, `<${element.name}> can have only one ${spell(slot)}`);
    else if (index >= furthest.index) furthest = { index, name: child.name };
    else if (!rule.unordered) yield mistake(child, `<${child.name}> must come before <${furthest.name}>`);
    filled.add(slot);
    yield* conform(child, grammar);
  }
  const given = element.children.map(({ name }) => name);
  for (const slot of slots.filter(({ required, names }) => required && !isGiven(names, given, known))) {
    yield mistake(element, `<${element.name}> needs ${spell(slot)}`);
  }
}

function* conformAttributes(element: Element, { attributes: rules = {} }: Rule): Problems {
  const { name: tag, attributes } = element;
  const given = Object.keys(attributes);
  const known = Object.keys(rules);
  for (const name of given.filter((one) => !known.includes(one))) {
    yield mistake(element, `unknown attribute "${name}" of <${tag}>`, hintAt(name, known));
  }
  for (const [name, { required, choices, default: fallback }] of Object.entries(rules)) {
    const value = attributes[name] ?? fallback;
    if (required && !isGiven([name], given, known)) yield mistake(element, `<${tag}> needs the attribute "${name}"`);
    if (value === undefined) continue;
    const choice = choices?.find((one) => one.toLowerCase() === value.trim().toLowerCase());
    attributes[name] = choice ?? value;
    if (choices && choice === undefined) {
      yield mistake(
        element,
        `"${name}" of <${tag}> must be ${choices.join(" or ")}, not "${value}"`,
        didYouMean(value, choices),
      );
    }
  }
}

function slotsOf({ children }: Rule): Slot[] {
  return (children?.split(" ") ?? []).map((word) => ({
    names: word.replace(/[?*+]$/, "").split("|"),
    required: !/[?*]$/.test(word),
    repeats: /[*+]$/.test(word),
  }));
}

/** A misspelt name is one mistake, not also a missing name. */
function isGiven(names: readonly string[], given: readonly string[], known: readonly string[]): boolean {
  return given.some((name) => names.includes(known.includes(name) ? name : (nearest(name, known) ?? name)));
}

function hintAt(name: string, known: readonly string[]): string | undefined {
  return known.length === 0 ? undefined : (didYouMean(name, known) ?? `Known here are ${known.join(", ")}.`);
}

function spell({ names }: Slot): string {
  return names.map((name) => `<${name}>`).join(" or ");
}

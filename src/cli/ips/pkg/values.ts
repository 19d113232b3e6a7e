import { fullTagName } from "../../../ips/formats/tags.js";
import { type Arguments, assignment, usageError } from "../arguments.js";

const FACET_VALUES = new Map([
  ["true", true],
  ["false", false],
  ["none", undefined],
]);

export function readVariants(words: readonly string[]): Record<string, string> {
  return readTags("variant", words, (value, word) => {
    if (value === "") throw usageError(`"${word}" has no value`);
    return /^(true|false)$/i.test(value) ? value.toLowerCase() : value;
  });
}

/** `None` gives `undefined`. */
export function readFacets(words: readonly string[]): Record<string, boolean | undefined> {
  return readTags("facet", words, (value, word) => {
    if (!FACET_VALUES.has(value.toLowerCase())) throw usageError(`"${word}" is not True, False or None`);
    return FACET_VALUES.get(value.toLowerCase());
  });
}

export function wantsJson(args: Arguments): boolean {
  const version = args.get("--parsable");
  if (version !== undefined && version !== "0") throw usageError("--parsable has only the version 0");
  return args.has("--json") || version !== undefined;
}

function readTags<T>(
  kind: "variant" | "facet",
  words: readonly string[],
  read: (value: string, word: string) => T,
): Record<string, T> {
  const tags = new Map<string, T>();
  for (const word of words) {
    const [name, value] = assignment(word);
    if (tags.has(fullTagName(kind, name))) throw usageError(`the ${kind} ${name} is given twice`);
    tags.set(fullTagName(kind, name), read(value, word));
  }
  return Object.fromEntries(tags);
}

import * as z from "zod";
import { InputError } from "../base/errors.js";
import { abridge, didYouMean, nearest } from "../base/suggest.js";
import { fieldsOf } from "./defaults.js";
import { takePlainMeanings } from "./plain-meanings.js";
import { formatPath, nodeAt, type Path, placeAt, prune, type SourceNode, toData } from "./source.js";

type Issue = z.core.$ZodIssue;

export interface Validated<T> {
  /** What remains when everything mistaken is left out; nothing if that is too little. */
  readonly value: T | undefined;
  readonly problems: InputError[];
}

const KINDS: Readonly<Record<string, string>> = {
  array: "a list",
  boolean: "true or false",
  int: "a whole number",
  number: "a number",
  object: "a mapping of keys to values",
  string: "text",
};

/**
 * Checks a tree against a schema. Mistaken parts are then pruned from the tree, so that the checks which come
 * later can still run on the rest, and one run reports all that is wrong. `standIns` fill the gaps that this leaves.
 */
export function validate<T>(schema: z.ZodType<T>, root: SourceNode, standIns: object): Validated<T> {
  const problems = takePlainMeanings(schema, root).flatMap((issue) => describeIssue(issue, schema, root));
  for (;;) {
    const result = schema.safeParse(root.value instanceof Map ? { ...standIns, ...(toData(root) as object) } : null);
    if (result.success) return { value: result.data, problems };
    const mistaken = new Set(result.error.issues.flatMap((issue) => mistakenNodes(issue, root)));
    if (mistaken.has(root)) return { value: undefined, problems };
    prune(root, mistaken);
  }
}

function mistakenNodes(issue: Issue, root: SourceNode): SourceNode[] {
  const paths = issue.code === "unrecognized_keys" ? issue.keys.map((key) => [...issue.path, key]) : [issue.path];
  return paths.map((path) => nodeAt(root, path) ?? nodeAt(root, path.slice(0, -1)) ?? root);
}

function describeIssue(issue: Issue, schema: z.ZodType, root: SourceNode): InputError[] {
  const { path } = issue;
  if (issue.code === "unrecognized_keys") return issue.keys.map((key) => unknownKey(path, key, schema, root));
  const node = nodeAt(root, path);
  const problem = (message: string, hint?: string): InputError[] => [
    new InputError("invalid-value", message, { place: placeAt(root, path), hint }),
  ];
  if (!node) {
    const [parent, key] = [path.slice(0, -1), String(path.at(-1))];
    return isMisspeltIn(parent, key, schema, root) ? [] : problem(`${formatPath(parent)} needs "${key}"`);
  }
  if (issue.code === "custom" && issue.params?.hint !== undefined) {
    const message = issue.params.whole ? issue.message : `${formatPath(path)} ${issue.message}`;
    return problem(message, String(issue.params.hint));
  }
  const choices = choicesOf(issue);
  if (!choices) return problem(`${formatPath(path)} ${demandOf(issue)}`);
  const given = node.text === undefined ? "" : `, not "${abridge(node.text)}"`;
  return problem(`${formatPath(path)} must be ${choices.join(" or ")}${given}`, didYouMean(node.text ?? "", choices));
}

function choicesOf(issue: Issue): string[] | undefined {
  if (issue.code === "invalid_value" && !issue.message.startsWith("must")) return issue.values.map(String);
  if (issue.code === "invalid_union" && "options" in issue) return issue.options?.map(String);
  return undefined;
}

/** Never quotes the value, which may be a secret. */
function demandOf(issue: Issue): string {
  if (issue.code === "invalid_type") return `must be ${KINDS[issue.expected] ?? issue.expected}`;
  if (issue.code !== "too_small" && issue.code !== "too_big") return issue.message;
  const [side, bound] = issue.code === "too_small" ? ["at least", issue.minimum] : ["at most", issue.maximum];
  const amount = `${issue.exact ? "exactly" : side} ${String(bound)}`;
  if (issue.origin === "array") return `must have ${amount} ${bound === 1 ? "entry" : "entries"}`;
  return issue.origin === "string" ? `must have ${amount} characters` : `must be ${amount}`;
}

function unknownKey(path: Path, key: string, schema: z.ZodType, root: SourceNode): InputError {
  const known = keysAt(schema, root, path);
  const longer = known.find((name) => key.length > 2 && name.toLowerCase().includes(key.toLowerCase()));
  const guess = nearest(key, known) ?? longer;
  return new InputError("unknown-key", `unknown key "${abridge(key)}" in ${formatPath(path)}`, {
    place: nodeAt(root, [...path, key])?.keyPlace,
    hint: guess ? `Did you mean "${guess}"?` : `The keys here are ${known.join(", ")}.`,
  });
}

/** A misspelt key is one mistake, not also a missing key. */
function isMisspeltIn(path: Path, key: string, schema: z.ZodType, root: SourceNode): boolean {
  const given = nodeAt(root, path)?.value;
  const known = keysAt(schema, root, path);
  return given instanceof Map && [...given.keys()].some((name) => nearest(name, known) === key);
}

/** The keys that the schema allows in the mapping at `path`. */
function keysAt(schema: z.core.$ZodType, node: SourceNode | undefined, path: Path): string[] {
  const [key, ...rest] = path;
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault || schema instanceof z.ZodOptional) {
    return keysAt(schema.unwrap(), node, path);
  }
  if (schema instanceof z.ZodDiscriminatedUnion) {
    const { discriminator } = schema.def;
    const tag = node && nodeAt(node, [discriminator])?.value;
    const tagOf = (option: z.core.$ZodType): z.ZodType | undefined => fieldsOf(option)[discriminator];
    const chosen = schema.options.find((option) => tagOf(option)?.safeParse(tag).success);
    return chosen ? keysAt(chosen, node, path) : [];
  }
  if (key === undefined) return Object.keys(fieldsOf(schema));
  const inner = schema instanceof z.ZodArray ? schema.element : fieldsOf(schema)[String(key)];
  return inner ? keysAt(inner, node && nodeAt(node, [key]), rest) : [];
}

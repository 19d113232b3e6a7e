import * as z from "zod";
import { InputError } from "../base/errors.js";
import { parseTruth } from "../base/parse.js";
import { abridge, didYouMean, nearest } from "../base/suggest.js";
import { fieldsOf, innerSchema } from "./format.js";
import { formatPath, nodeAt, type Path, placeAt, prune, type Scalar, type SourceNode, toData } from "./source.js";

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
  const problems = coerceTypes(schema, root).flatMap((issue) => describeIssue(issue, schema, root));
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
    const parent = path.slice(0, -1);
    const key = String(path.at(-1));
    return isMisspeltIn(parent, key, schema, root) ? [] : problem(`${formatPath(parent)} needs "${key}"`);
  }
  if (issue.code === "custom" && issue.params?.hint !== undefined) {
    const message = issue.params.whole ? issue.message : `${formatPath(path)} ${issue.message}`;
    return problem(message, String(issue.params.hint));
  }
  const choices = choicesOf(issue);
  if (!choices) return problem(`${formatPath(path)} ${demandOf(issue)}`);
  const given = node.text === undefined ? "" : `, not "${abridge(node.text)}"`;
  return problem(
    `${formatPath(path)} must be ${choices.join(" or ")}${given}`,
    node.text === undefined ? undefined : didYouMean(node.text, choices),
  );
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
  const side = issue.code === "too_small" ? "at least" : "at most";
  const bound = issue.code === "too_small" ? issue.minimum : issue.maximum;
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
function keysAt(outer: z.core.$ZodType, node: SourceNode | undefined, path: Path): string[] {
  const [key, ...rest] = path;
  const schema = innerSchema(outer, (name) => node && nodeAt(node, [name])?.value);
  if (key === undefined) return Object.keys(fieldsOf(schema));
  const inner = schema instanceof z.ZodArray ? schema.element : fieldsOf(schema)[String(key)];
  return inner ? keysAt(inner, node && nodeAt(node, [key]), rest) : [];
}

/** A corrected `type` shows the mistakes of its entry, and a new list those of its item. */
const MOST_ROUNDS = 4;

/**
 * YAML gives each value a type by its looks. Where the schema wants another type and the meaning is plain, the value is
 * converted, in place. Returns what is still wrong with the tree.
 */
export function coerceTypes(schema: z.ZodType, root: SourceNode): Issue[] {
  const findIssues = (): Issue[] => schema.safeParse(toData(root)).error?.issues ?? [];
  const wrapped = new Map<SourceNode, SourceNode["value"]>();
  let issues = findIssues();
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const changes = issues.filter((issue) => retype(issue, root, wrapped));
    if (!dropEmptyKeys(issues, root) && changes.length === 0) break;
    issues = findIssues();
  }
  return unwrapMisfits(issues, root, wrapped) ? findIssues() : issues;
}

/** `users:` with nothing after it means no users. */
function dropEmptyKeys(issues: readonly Issue[], root: SourceNode): boolean {
  const nodes = issues.flatMap(({ path }) => nodeAt(root, path) ?? []);
  const empty = new Set(nodes.filter((node) => node.value === null && node.text === "" && node.keyPlace));
  if (empty.size > 0) prune(root, empty);
  return empty.size > 0;
}

/** Returns whether it changed the value. `wrapped` gets each node that became a list of one, with its old value. */
function retype(issue: Issue, root: SourceNode, wrapped: Map<SourceNode, SourceNode["value"]>): boolean {
  const node = nodeAt(root, issue.path);
  if (!node?.text || (typeof node.value === "object" && node.value !== null)) return false;
  if (issue.code === "invalid_type" && issue.expected === "array" && typeof node.value === "string") {
    wrapped.set(node, node.value);
    node.value = [{ value: node.value, place: node.place, text: node.text }];
    return true;
  }
  const meaning = meaningOf(node.text, issue);
  if (meaning === undefined || meaning === node.value) return false;
  node.value = meaning;
  return true;
}

function meaningOf(text: string, issue: Issue): Scalar | undefined {
  if (issue.code === "invalid_value") return choose(text, issue.values);
  if (issue.code === "invalid_union" && "options" in issue) return choose(text, issue.options ?? []);
  if (issue.code !== "invalid_type") return undefined;
  // Where text is wanted, `0755` or `true` is the text that was typed.
  if (issue.expected === "string") return text;
  if (issue.expected === "boolean") return parseTruth(text);
  return issue.expected === "number" && /^-?\d+(\.\d+)?$/.test(text.trim()) ? Number(text) : undefined;
}

function choose(text: string, choices: readonly unknown[]): Scalar | undefined {
  const truth = parseTruth(text);
  const isMeant = (choice: unknown): boolean =>
    typeof choice === "boolean" ? choice === truth : String(choice).toLowerCase() === text.toLowerCase();
  return choices.find(isMeant) as Scalar | undefined;
}

/** `install: vim git` is no list of one package, and "must be a list" says best what is wrong with it. */
function unwrapMisfits(
  issues: readonly Issue[],
  root: SourceNode,
  wrapped: ReadonlyMap<SourceNode, SourceNode["value"]>,
): boolean {
  const parents = issues.flatMap((issue) => {
    const hasOwnWords = issue.code === "custom" && issue.params?.hint !== undefined;
    return hasOwnWords ? [] : (nodeAt(root, issue.path.slice(0, -1)) ?? []);
  });
  const misfits = parents.filter((node) => wrapped.has(node));
  for (const node of misfits) node.value = wrapped.get(node) ?? null;
  return misfits.length > 0;
}

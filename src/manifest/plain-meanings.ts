// YAML gives each value a type by its looks. Where the schema wants another type and the meaning is plain, it is taken.
import type * as z from "zod";
import { parseTruth } from "../base/parse.js";
import { nodeAt, prune, type Scalar, type SourceNode, toData } from "./source.js";

type Issue = z.core.$ZodIssue;

/** A corrected `type` shows the mistakes of its entry, and a new list those of its item. */
const MOST_ROUNDS = 4;

/** Rewrites the tree in place, and returns what is still wrong with it. */
export function takePlainMeanings(schema: z.ZodType, root: SourceNode): Issue[] {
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

import { InputError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import { LIMITS } from "../limits.js";

const DEEPEST = 32;
const WORD = /\s*(p?<|[()>]|(?:[^\s()<>"']*:)?(?:"[^"]*"|'[^']*')|[^\s()<>"'][^\s()<>]*)/y;

/** `package:action:key:token`. An empty field matches anything. */
export interface Term {
  readonly kind: "term";
  readonly package: string;
  readonly action: string;
  readonly key: string;
  /** A phrase if it has blanks. */
  readonly token: string;
}

export type Expression =
  | Term
  | { readonly kind: "AND" | "OR"; readonly left: Expression; readonly right: Expression }
  | { readonly kind: "packages"; readonly inner: Expression };

export interface Query {
  readonly expression: Expression;
  readonly caseSensitive: boolean;
}

/** With `asPackages`, each term stands for the packages that match it. */
export function parseQuery(text: string, { caseSensitive = false, asPackages = false } = {}): Query {
  if (text.length > LIMITS.query) throw badQuery(`it is longer than ${formatSize(LIMITS.query)}`);
  const words = splitWords(text).reverse();
  const parsed = parseAlternatives(words, 0);
  const stray = words.at(-1);
  if (stray !== undefined) throw badQuery(`"${stray}" closes nothing`);
  const expression = asPackages ? wrapTerms(parsed) : parsed;
  returnsPackages(expression);
  return { expression, caseSensitive };
}

/** Whether the results are packages, and not actions. A query that mixes the two is refused. */
export function returnsPackages(expression: Expression): boolean {
  if (expression.kind === "term") return false;
  if (expression.kind === "packages") {
    returnsPackages(expression.inner);
    return true;
  }
  const left = returnsPackages(expression.left);
  if (left === returnsPackages(expression.right)) return left;
  throw badQuery(`one side of ${expression.kind} gives packages and the other actions`);
}

/** The query as it is sent to a depot. */
export function formatExpression(expression: Expression): string {
  if (expression.kind === "packages") return `p<${formatExpression(expression.inner)}>`;
  if (expression.kind !== "term") {
    return `(${formatExpression(expression.left)} ${expression.kind} ${formatExpression(expression.right)})`;
  }
  const { action, key, token } = expression;
  const quote = token.includes("'") ? '"' : "'";
  const text = /[\s()<>]/.test(token) ? quote + token + quote : token.replaceAll(":", "\\:");
  return [expression.package, action, key, text].join(":");
}

function splitWords(text: string): string[] {
  const words: string[] = [];
  const end = text.trimEnd().length;
  for (let at = 0; at < end; at = WORD.lastIndex) {
    WORD.lastIndex = at;
    const word = WORD.exec(text)?.[1];
    if (word === undefined) throw badQuery("a quote is not closed");
    words.push(word);
  }
  return words;
}

/** AND, written or implied, binds more tightly than OR. `words` is a stack, with the next word on top. */
function parseAlternatives(words: string[], depth: number): Expression {
  let left = parseOperand(words, depth);
  for (let next = words.at(-1); next !== undefined && next !== ")" && next !== ">"; next = words.at(-1)) {
    if (next === "AND" || next === "OR") words.pop();
    if (next === "OR") return { kind: "OR", left, right: parseAlternatives(words, depth) };
    left = { kind: "AND", left, right: parseOperand(words, depth) };
  }
  return left;
}

function parseOperand(words: string[], depth: number): Expression {
  const word = words.pop();
  if (word === undefined || ["AND", "OR", ")", ">"].includes(word)) throw badQuery("a term is missing");
  if (!["(", "<", "p<"].includes(word)) return parseTerm(word);
  if (depth === DEEPEST) throw badQuery(`it nests more than ${DEEPEST} deep`);
  const inner = parseAlternatives(words, depth + 1);
  if (words.pop() !== (word === "(" ? ")" : ">")) throw badQuery(`"${word}" is not closed`);
  return word === "(" ? inner : { kind: "packages", inner };
}

function parseTerm(word: string): Term {
  const [, lead, , phrase] = /^((?:[^"']*:)?)(["'])(.*)\2$/s.exec(word) ?? [];
  const fields = (lead ?? word).split(/(?<!\\):/).map((field) => field.replaceAll("\\:", ":"));
  const last = fields.splice(Math.min(fields.length - 1, 3)).join(":");
  const [key = "", action = "", name = ""] = fields.reverse();
  return { kind: "term", package: name, action, key, token: (phrase?.trim() ?? last) || "*" };
}

function wrapTerms(expression: Expression): Expression {
  if (expression.kind === "packages") return expression;
  if (expression.kind === "term") return { kind: "packages", inner: expression };
  return { ...expression, left: wrapTerms(expression.left), right: wrapTerms(expression.right) };
}

function badQuery(reason: string): InputError {
  return new InputError("bad-query", `cannot understand the query: ${reason}`);
}

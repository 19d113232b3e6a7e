import { hasWildcard, matchesGlob } from "../../base/glob.js";
import { uniqueBy } from "../collections.js";
import type { Action } from "../formats/action.js";
import type { PackageId } from "../formats/fmri.js";
import { parseManifest } from "../formats/manifest.js";
import { type Expression, type Query, returnsPackages, type Term } from "./query.js";
import { hashTokens, matchedValue, type Token, type WordIndex, wordTokens } from "./word-index.js";

export interface ActionMatch {
  readonly action: Action;
  /** The kind of word that matched. */
  readonly key: string;
  readonly value: string;
}

/** A query for packages has no `match`. */
export interface SearchHit {
  readonly id: PackageId;
  readonly match?: ActionMatch | undefined;
}

export interface Searchable {
  readonly id: PackageId;
  readonly hash: string;
  manifest(): string;
}

export interface SearchScope {
  readonly packages: Iterable<Searchable>;
  readonly index?: WordIndex;
  readonly allows?: (action: Action) => boolean;
}

/** Yields each package's hits, if need be none, so that a server can do other work in between. */
export function* searchPackages(query: Query, { packages, index, allows }: SearchScope): Generator<SearchHit[]> {
  const lines = index?.read();
  const terms = termsOf(query.expression);
  const clues = terms.map(clueInManifest);
  for (const candidate of packages) {
    const { id } = candidate;
    const words = lines?.get(candidate.hash);
    if (words && !couldMatch(query.expression, words)) continue;
    const actions = likelyActions(candidate.manifest(), clues).filter((action) => allows?.(action) ?? true);
    const matches = evaluate(query.expression, { name: id.name, actions, caseSensitive: query.caseSensitive });
    if (returnsPackages(query.expression)) yield matches.length > 0 ? [{ id }] : [];
    else yield matches.map((match) => ({ id, match }));
  }
}

interface Subject {
  readonly name: string;
  readonly actions: readonly Action[];
  readonly caseSensitive: boolean;
}

function evaluate(expression: Expression, subject: Subject): ActionMatch[] {
  if (expression.kind === "term") return matchTerm(expression, subject);
  if (expression.kind === "packages") return evaluate(expression.inner, subject);
  const left = evaluate(expression.left, subject);
  const right = evaluate(expression.right, subject);
  const both = distinct([...left, ...right]);
  if (expression.kind === "OR") return both;
  if (returnsPackages(expression)) return left.length > 0 && right.length > 0 ? both : [];
  const sides = [left, right].map((matches) => new Set(matches.map(({ action }) => action)));
  return both.filter(({ action }) => sides.every((side) => side.has(action)));
}

function matchTerm(term: Term, { name, actions, caseSensitive }: Subject): ActionMatch[] {
  const fold = (text: string): string => (caseSensitive ? text : text.toLowerCase());
  const allows = (field: string, value: string): boolean => field === "" || matchesGlob(fold(value), fold(field));
  if (!allows(term.package, name)) return [];
  const wanted = fold(term.token);
  const phrase = /\s/.test(wanted) ? `* ${wanted.replace(/\s+/g, " ")}*` : undefined;
  const isWanted = ({ text, value = text }: Token): boolean =>
    matchesGlob(fold(text), wanted) || (phrase !== undefined && matchesGlob(` ${fold(value)}`, phrase));
  const matches = actions
    .filter((action) => allows(term.action, action.type))
    .flatMap((action) =>
      [...wordTokens(action), ...hashTokens(action)]
        .filter((token) => allows(term.key, token.key) && isWanted(token))
        .map(({ key, value = matchedValue(action, key) }) => ({ action, key, value })),
    );
  return distinct(matches);
}

function distinct(matches: readonly ActionMatch[]): ActionMatch[] {
  return uniqueBy(matches, ({ action, key, value }) => `${key}\0${value}\0${action.toString()}`);
}

function termsOf(expression: Expression): Term[] {
  if (expression.kind === "term") return [expression];
  if (expression.kind === "packages") return termsOf(expression.inner);
  return [...termsOf(expression.left), ...termsOf(expression.right)];
}

/** Judges by a line of the index, which has no hashes. */
function couldMatch(expression: Expression, words: Buffer): boolean {
  if (expression.kind === "packages") return couldMatch(expression.inner, words);
  if (expression.kind !== "term") {
    const sides = [expression.left, expression.right].map((side) => couldMatch(side, words));
    return expression.kind === "OR" ? sides.includes(true) : !sides.includes(false);
  }
  const token = expression.token.toLowerCase();
  return couldBeHash(token) || words.includes(longestPiece(token, /[*?\s]/));
}

function couldBeHash(token: string): boolean {
  if (!hasWildcard(token)) return /[0-9a-f]{40}/.test(token);
  const isInHash = (piece: string): boolean =>
    /^[0-9a-f]*$/.test(piece) || "file gzip gelf.unsigned sha512t_256 sha256".includes(piece);
  return token.split(/[*?:]/).every(isInHash);
}

/** Text that a line of a manifest must hold to match: quoting changes nothing in it. */
function clueInManifest({ token }: Term): string {
  return longestPiece(token.toLowerCase().replace(/^\//, ""), /[*?\s"'\\]/);
}

/** Parsing costs more than all the rest, so only the lines that hold a clue are parsed. */
function likelyActions(manifest: string, clues: readonly string[]): Action[] {
  if (manifest.includes("\\\n")) return parseManifest(manifest);
  const lines = manifest.split("\n").filter((line) => clues.some((clue) => line.toLowerCase().includes(clue)));
  return parseManifest(lines.join("\n"));
}

function longestPiece(text: string, separator: RegExp): string {
  return text.split(separator).reduce((longest, piece) => (piece.length > longest.length ? piece : longest));
}

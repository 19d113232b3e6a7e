import { GharialError, InputError } from "../../base/errors.js";
import { parseAction } from "../formats/action.js";
import { decode, encode, formatFmri, parsePackageId } from "../formats/fmri.js";
import { formatExpression, parseQuery, type Query, returnsPackages } from "./query.js";
import type { SearchHit } from "./search.js";
import { matchedValue } from "./word-index.js";

export const RESULTS_HEADING = "Return from search v1\n";

export interface SearchRequest {
  readonly query: Query;
  readonly limit: number;
  readonly start: number;
}

/** `CASE_TYPE_LIMIT_START_QUERY` */
export function formatRequest({ expression, caseSensitive }: Query): string {
  const type = returnsPackages(expression) ? 1 : 2;
  return `${caseSensitive ? "True" : "False"}_${type}_None_None_${formatExpression(expression)}`;
}

export function parseRequest(text: string): SearchRequest {
  const [, sensitive, type, limit, start, query] = /^(True|False)_([12])_(\d+|None)_(\d+|None)_(.*)$/s.exec(text) ?? [];
  if (query === undefined) throw new InputError("bad-query", "a search is written CASE_TYPE_LIMIT_START_QUERY");
  return {
    query: parseQuery(query, { caseSensitive: sensitive === "True", asPackages: type === "1" }),
    limit: limit === "None" ? Infinity : Number(limit),
    start: start === "None" ? 0 : Number(start),
  };
}

export function formatHit(queryNumber: number, { id, match }: SearchHit): string {
  const fmri = formatFmri({ name: id.name, version: id.version });
  if (!match) return `${queryNumber} 1 ${fmri}\n`;
  const { action, key, value } = match;
  return `${queryNumber} 2 ${fmri} ${encode(action.type === "set" ? value : key)} ${action.toString()}\n`;
}

export function parseHits(body: string, publisher: string): SearchHit[] {
  const lines = body.split("\n").slice(1).filter(Boolean);
  return lines.map((line) => {
    const [, fmri, label, text] = /^\d+ [12] (\S+)(?: (\S*) (.*))?$/s.exec(line) ?? [];
    if (fmri === undefined) throw new GharialError("bad-reply", "the depot's answer to a search is malformed");
    const id = parsePackageId(fmri, publisher);
    if (label === undefined || text === undefined) return { id };
    const action = parseAction(text);
    const said = decode(label);
    const match =
      action.type === "set" ? { key: action.key, value: said } : { key: said, value: matchedValue(action, said) };
    return { id, match: { action, ...match } };
  });
}

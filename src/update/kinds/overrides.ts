// The administrator's own word on what a path is.
import { posix } from "node:path";
import { InputError, throwProblems } from "../../base/errors.js";
import { isWithin } from "../../base/files.js";
import { hasWildcard } from "../../base/glob.js";
import { KiB } from "../../base/size.js";
import { didYouMean } from "../../base/suggest.js";
import { readConfiguration } from "../../base/text.js";
import type { Tree } from "../../base/tree.js";
import { rawPath } from "../../be/files.js";
import type { Kind } from "../api.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import { STATE_FOLDER } from "../paths.js";
import type { Rule } from "./rules.js";

const OVERRIDES_FILE = "/etc/gharial/paths.conf";
const MAX_SIZE = 256 * KiB;
const KINDS: readonly Kind[] = ["software", "settings", "data"];
const WORDS = [...KINDS, "service", "version"];
/** An update could not be merged, or would lose its packages, if these were anything else. */
const RESERVED = [...PACKAGE_MANAGERS.map(({ places }) => places.database), STATE_FOLDER];

/**
 * For versions of one system, oldest first. The last one's overrides hold, with any that a version between has added
 * or changed. A line that only the first has is gone: it must not make today's data software.
 */
export function overridesOf(systems: readonly Tree[]): Map<string, Rule> {
  const [first, ...between] = systems.slice(0, -1);
  const last = systems.at(-1);
  const rules = last ? readOverrides(last) : new Map<string, Rule>();
  if (!first || between.length === 0) return rules;
  const original = readOverrides(first);
  const isOriginal = (path: string, rule: Rule | undefined): boolean =>
    original.get(path)?.kind === rule?.kind && original.get(path)?.service === rule?.service;
  for (const [path, rule] of between.flatMap((system) => [...readOverrides(system)])) {
    if (!isOriginal(path, rule) && isOriginal(path, rules.get(path))) rules.set(path, rule);
  }
  return rules;
}

/** By raw path. */
export function readOverrides(system: Tree): Map<string, Rule> {
  const file = readConfiguration(system, OVERRIDES_FILE, MAX_SIZE);
  return file ? parseOverrides(file.text, OVERRIDES_FILE) : new Map<string, Rule>();
}

/** Lines of `KIND PATH` or `service NAME PATH`. A comment starts with `#`, at the start of a line or after a space. */
export function parseOverrides(text: string, file: string): Map<string, Rule> {
  const rules = new Map<string, Rule>();
  const problems: InputError[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    const statement = line.replace(/(^|\s)#.*/s, "").trim();
    if (statement === "") continue;
    const place = { file, line: index + 1 };
    const parsed = parseStatement(statement, `${file}:${place.line} says so`);
    if (parsed && "problem" in parsed) {
      problems.push(new InputError("bad-setting", parsed.problem, { place, hint: parsed.hint }));
    } else if (parsed) {
      rules.set(rawPath(parsed.path), parsed.rule);
    }
  }
  throwProblems(problems);
  return rules;
}

type Statement = { readonly path: string; readonly rule: Rule } | { readonly problem: string; readonly hint?: string };

function parseStatement(statement: string, reason: string): Statement | undefined {
  const [given, rest] = splitWord(statement);
  const word = given.toLowerCase();
  if (word === "version") {
    return rest === "1" ? undefined : { problem: "the version must be 1, since a later format needs a later Gharial" };
  }
  const kind = word === "service" ? "data" : KINDS.find((one) => one === word);
  if (!kind) {
    const hint = didYouMean(word, WORDS) ?? "A line starts with software, settings, data or service.";
    return { problem: `"${given.slice(0, 40)}" is not a kind of path`, hint };
  }
  const [service, written] = word === "service" ? splitWord(rest) : [undefined, rest];
  const path = posix.normalize(written.replace(/^(["'])(.*)\1$/, "$2")).replace(/(?<=.)\/$/, "");
  if (!path.startsWith("/")) {
    const example = word === "service" ? "service shop /var/lib/shop" : `${word} /opt/shop`;
    return { problem: "this line needs a path that starts with /", hint: `For example: ${example}` };
  }
  if (path.includes("\uFFFD")) return { problem: "this path is not UTF-8" };
  if (hasWildcard(path))
    return { problem: "a path cannot have wildcards", hint: "A folder stands for all that is in it." };
  if (path === "/" || RESERVED.some((folder) => isWithin(path, folder))) {
    return { problem: `the kind of ${path} cannot be changed` };
  }
  return { path, rule: { kind, reason, service: service && rawPath(service) } };
}

function splitWord(text: string): [word: string, rest: string] {
  const at = text.search(/\s|$/);
  return [text.slice(0, at), text.slice(at).trim()];
}

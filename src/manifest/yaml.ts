import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  parseDocument,
  visit,
  type YAMLMap,
} from "yaml";
import { InputError, type Place, throwProblems } from "../base/errors.js";
import { formatSize, MiB } from "../base/size.js";
import type { DecodedText } from "../base/text.js";
import type { Scalar, Source, SourceNode } from "./source.js";

/** Room for 10,000 users, each with a key and a password. */
export const LIMITS = {
  bytes: 16 * MiB,
  depth: 32,
  lines: 500_000,
  /** Keys count too, and so does all that an alias stands for. */
  values: 250_000,
} as const;

const MERGE_KEY = "<<";
const MOST_SYNTAX_ERRORS = 10;

/** What comes along when a manifest is copied from a page. The parser's own messages say nothing of either. */
const ODD_SPACE = /^(?:[ -]*|[^#"'\r\n\u2028\u2029]*:)[\u00a0\u2000-\u200a\u202f\u3000]/m;
const FENCE = /^```/m;

/** Reads one YAML document. Mistakes that leave the rest readable are returned; others are thrown. */
export function readYaml(file: string, source: DecodedText): Source {
  refuseExcess(file, source.text);
  const lines = new LineCounter();
  const document = parse(file, source.text, lines);
  const reader = new TreeReader(file, lines, document, source.lossy);
  const mistakes = [...document.errors, ...document.warnings].slice(0, MOST_SYNTAX_ERRORS);
  const exhausted = document.errors.find(({ code }) => code === "RESOURCE_EXHAUSTION");
  if (exhausted) throw tooDeep(reader.placeOf(exhausted.pos[0]));
  if (mistakes.length > 0) reader.refusePasted(source.text, 0);
  throwProblems(
    mistakes.map(({ code, message, pos }) => {
      const place = reader.placeOf(pos[0]);
      const line = source.text.slice(lines.lineStarts[(place.line ?? 1) - 1], pos[1] + 1);
      return new InputError("yaml-syntax", syntaxMessage(code, line) ?? message, { place });
    }),
  );
  return { root: reader.read(document.contents, 0), problems: reader.problems };
}

function parse(file: string, text: string, lineCounter: LineCounter): Document.Parsed {
  try {
    return parseDocument(text, { lineCounter, prettyErrors: false, uniqueKeys: false });
  } catch (error) {
    // The parser recurses, and thousands of levels of indentation overflow its stack.
    throw error instanceof RangeError ? tooDeep({ file }) : error;
  }
}

/** In place of the parser's own message, where that would not name the cause. */
function syntaxMessage(code: string, line: string): string | undefined {
  if (code === "MULTIPLE_DOCS") return "a manifest is one YAML document, and a second starts here";
  return /^ *\t/.test(line) ? "this line is indented with a tab, and YAML takes only spaces" : undefined;
}

/** A quick look at the tokens alone: the parser is slow on deep nesting and on floods of tiny values. */
function refuseExcess(file: string, text: string): void {
  let line = 1;
  let brackets = 0;
  let entriesOnLine = 0;
  let separators = 0;
  for (const token of new Lexer().lex(text)) {
    if (token === "[" || token === "{") brackets++;
    else if (token === "]" || token === "}") brackets--;
    else if (token === "-" || token === "?" || (token === ":" && brackets === 0)) entriesOnLine++;
    else if (token.includes("\n")) {
      line += token.split("\n").length - 1;
      entriesOnLine = 0;
    }
    if (["-", "?", ":", ",", "[", "{"].includes(token)) separators++;
    if (brackets + entriesOnLine > LIMITS.depth) throw tooDeep({ file, line });
    if (line > LIMITS.lines) throw pastLimit(`there are more than ${LIMITS.lines} lines`, { file, line });
    if (separators > 2 * LIMITS.values) throw tooMany({ file, line });
  }
}

class TreeReader {
  readonly problems: InputError[] = [];
  #targets: ReadonlyMap<unknown, unknown> | undefined;
  #values = 0;
  #characters = 0;

  constructor(
    private readonly file: string,
    private readonly lines: LineCounter,
    private readonly document: Document,
    private readonly lossy: boolean,
  ) {}

  placeOf(offset: number): Place {
    const { line, col } = this.lines.linePos(offset);
    return { file: this.file, line: Math.max(line, 1), column: Math.max(col, 1) };
  }

  /** `text` stands at `offset` in the file. */
  refusePasted(text: string, offset: number): void {
    const found = FENCE.exec(text) ?? ODD_SPACE.exec(text);
    if (!found) return;
    const last = found[0].length - 1;
    const code = found[0].charCodeAt(last).toString(16).toUpperCase().padStart(4, "0");
    const message = FENCE.test(found[0])
      ? "this line is a Markdown fence, and no part of the manifest"
      : `this looks like a space, but is the character U+${code}; type a plain space`;
    throw new InputError("yaml-syntax", message, { place: this.placeOf(offset + found.index + last) });
  }

  read(node: unknown, depth: number): SourceNode {
    const known = isAlias(node) || isMap(node) || isSeq(node) || isScalar(node);
    const place = this.placeOf(known ? (node.range?.[0] ?? 0) : 0);
    if (depth > LIMITS.depth) throw tooDeep(place);
    if (++this.#values > LIMITS.values) throw tooMany(place, this.#targets !== undefined);
    if (isAlias(node)) {
      const target = (this.#targets ??= aliasTargets(this.document)).get(node);
      if (!target) throw new InputError("yaml-syntax", `no anchor &${node.source} comes before this alias`, { place });
      return this.read(target, depth + 1);
    }
    if (isMap(node)) return { place, value: this.#readMap(node, depth) };
    if (isSeq(node)) return { place, value: node.items.map((item) => this.read(item, depth + 1)) };
    return isScalar(node) ? this.#readScalar(node.value, node.source ?? "", place) : { place, value: null, text: "" };
  }

  #readScalar(value: unknown, text: string, place: Place): SourceNode {
    this.#characters += text.length;
    if (this.#characters > LIMITS.bytes) {
      throw pastLimit(`with aliases expanded there is more than ${formatSize(LIMITS.bytes)} of text`, place);
    }
    if (this.lossy && text.includes("\uFFFD")) {
      const hint = "Save the file as UTF-8. In an older code page the character cannot be told for sure.";
      this.problems.push(new InputError("encoding", "this value is not valid UTF-8", { place, hint }));
    }
    const plain = value === null || ["string", "number", "boolean"].includes(typeof value);
    return { place, text, value: plain ? (value as Scalar) : text };
  }

  #readMap(map: YAMLMap, depth: number): Map<string, SourceNode> {
    const entries = new Map<string, SourceNode>();
    const inherited: [string, SourceNode][] = [];
    for (const pair of map.items) {
      const key = this.read(pair.key, depth + 1);
      const value = { ...this.read(pair.value, depth + 1), keyPlace: key.place };
      const name = key.text ?? "(not a name)";
      if (isScalar(pair.key) && pair.key.type === "PLAIN") this.refusePasted(name, pair.key.range?.[0] ?? 0);
      const earlier = entries.get(name)?.keyPlace;
      if (name === MERGE_KEY) inherited.push(...this.#mergedEntries(value));
      else if (!earlier) entries.set(name, value);
      else this.#note(`"${name}" is already given on line ${earlier.line ?? 1}`, key.place);
    }
    for (const [name, value] of inherited) if (!entries.has(name)) entries.set(name, value);
    return entries;
  }

  #mergedEntries(node: SourceNode): [string, SourceNode][] {
    if (node.value instanceof Map) return [...node.value];
    if (Array.isArray(node.value)) return node.value.flatMap((item) => this.#mergedEntries(item));
    this.#note(`"${MERGE_KEY}" takes a mapping, or a list of mappings`, node.place);
    return [];
  }

  #note(message: string, place: Place): void {
    this.problems.push(new InputError("yaml-syntax", message, { place }));
  }
}

/** What each alias stands for. The library's own `resolve` walks the whole document for every one. */
function aliasTargets(document: Document): Map<unknown, unknown> {
  const anchors = new Map<string, unknown>();
  const targets = new Map<unknown, unknown>();
  visit(document, {
    Node(_, node): void {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor !== undefined) anchors.set(node.anchor, node);
    },
  });
  return targets;
}

function tooDeep(place: Place): InputError {
  return pastLimit(`values are nested more than ${LIMITS.depth} deep`, place);
}

function tooMany(place: Place, hasAliases: boolean = false): InputError {
  return pastLimit(`there are more than ${LIMITS.values} values${hasAliases ? ", with aliases expanded" : ""}`, place);
}

export function pastLimit(message: string, place: Place): InputError {
  return new InputError("too-large", `${message}, which is the limit`, { place });
}

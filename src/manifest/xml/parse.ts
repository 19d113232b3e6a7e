import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { type ErrorDetail, ParseOption, XmlCData, XmlDocument, XmlElement, XmlParseError, XmlText } from "libxml2-wasm";
import { InputError, type Place } from "../../base/errors.js";
import { required, splitOnce } from "../../base/parse.js";
import { formatSize, MiB } from "../../base/size.js";
import { decodeText, readBounded, readTextFile } from "../../base/text.js";
import { LIMITS, pastLimit } from "../yaml.js";
import { childOf, type Element, mistake } from "./element.js";

/** Of a document with all its includes and entities expanded. */
const XML_LIMITS = { depth: 32, elements: 100_000, characters: 16 * MiB, includes: 64 } as const;

/** How much of the limits the files of one document have used. */
export type Usage = Record<"elements" | "characters" | "includes", number>;

const XINCLUDE = "xi:";
const XINCLUDE_NAMESPACE = /^http:\/\/www\.w3\.org\/200[13]\/XInclude$/;

const OPTIONS: ParseOption =
  ParseOption.XML_PARSE_NOENT |
  ParseOption.XML_PARSE_DTDATTR |
  ParseOption.XML_PARSE_NO_XXE |
  ParseOption.XML_PARSE_NONET |
  ParseOption.XML_PARSE_BIG_LINES;

/** Parses one file. Nothing that it names is opened. `depth` is that of the place where it is included. */
export function parseXml(file: string, bytes: Buffer, usage: Usage, depth: number): Element {
  const { text, lossy } = decodeXml(file, bytes);
  refuseForeignEntities(file, text);
  using document = parseText(file, text);
  const undeclared = document.warnings.find(({ message }) => /^Entity .* not defined/.test(message));
  if (undeclared) throw syntaxError(file, undeclared);

  const read = (node: XmlElement, level: number, leastLine: number): Element => {
    // What comes from an entity has its line within that entity.
    const place = { file, line: Math.max(node.line, leastLine) };
    if (level > XML_LIMITS.depth) throw tooDeep(place);
    if (++usage.elements > XML_LIMITS.elements)
      throw pastLimit(`there are more than ${XML_LIMITS.elements} elements`, place);
    const children: Element[] = [];
    let content = "";
    for (let child = node.firstChild; child; child = child.next) {
      if (child instanceof XmlElement) children.push(read(child, level + 1, children.at(-1)?.place.line ?? place.line));
      else if (child instanceof XmlText || child instanceof XmlCData) content += child.content;
    }
    // Those with a prefix, such as xml:base, say nothing about the install.
    const attributes = node.attrs
      .filter(({ prefix }) => prefix === "")
      .map(({ name, value }) => [name, value] as const);
    const values = content + attributes.map(([, value]) => value).join("");
    countCharacters(usage, values, place);
    if (lossy && values.includes("\uFFFD")) throw badEncoding("this value is not valid UTF-8", place);
    const name = XINCLUDE_NAMESPACE.test(node.namespaceUri) ? XINCLUDE + node.name : node.name;
    return { name, attributes: Object.fromEntries(attributes), children, text: content, place };
  };
  return read(document.root, depth + 1, 1);
}

function countCharacters(usage: Usage, text: string, place: Place): void {
  usage.characters += text.length;
  if (usage.characters <= XML_LIMITS.characters) return;
  throw pastLimit(
    `with entities and includes expanded there is more than ${formatSize(XML_LIMITS.characters)} of text`,
    place,
  );
}

/** Editors change a file's encoding and leave its declaration, so that counts only if the bytes are not Unicode. */
function decodeXml(file: string, bytes: Buffer): { text: string; lossy: boolean } {
  let { text, lossy } = decodeText(bytes);
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)/.exec(text)?.[1];
  if (lossy && declared !== undefined && !/^(utf|us-ascii)/i.test(declared)) {
    try {
      // Unless it streams, the decoder of some releases of Node takes Windows-1252 for Latin-1.
      const decoder = new TextDecoder(declared);
      ({ text, lossy } = decodeText(Buffer.from(decoder.decode(bytes, { stream: true }) + decoder.decode())));
    } catch {
      throw badEncoding(`the encoding ${declared} is not known`, { file, line: 1 });
    }
  }
  return { text: text.replace(/^\s*<\?xml\s[^>]*\?>/, onlyLineEnds), lossy };
}

/** The parser would take such an entity for empty, and the install would lack what it holds. */
function refuseForeignEntities(file: string, text: string): void {
  const markup = text.replace(/<!--[\s\S]*?(-->|$)|<!\[CDATA\[[\s\S]*?(\]\]>|$)/g, onlyLineEnds);
  const found = /<!ENTITY\s+(?:%\s+(\S+)|(\S+)\s+(?:SYSTEM|PUBLIC)\s)/.exec(markup);
  if (!found) return;
  const place = { file, line: markup.slice(0, found.index).split("\n").length };
  const entity =
    found[2] === undefined
      ? `the parameter entity ${required(found[1], "its name")}`
      : `the external entity ${found[2]}`;
  throw mistake(
    { place },
    `${entity} cannot be used: no entity is ever fetched`,
    "Put its content here, or use XInclude.",
  );
}

function parseText(file: string, text: string): XmlDocument {
  if (text.trim() === "") throw new InputError("xml-syntax", "the file is empty", { place: { file } });
  try {
    return XmlDocument.fromString(text, { option: OPTIONS });
  } catch (error) {
    if (!(error instanceof XmlParseError)) throw error;
    // The later ones only follow from the first.
    throw syntaxError(file, error.details.find(({ level }) => level > 1) ?? { message: error.message, line: 1 });
  }
}

function syntaxError(file: string, { message, line }: Pick<ErrorDetail, "message" | "line">): InputError {
  const place = { file, line: Math.max(line, 1) };
  if (/Excessive depth/.test(message)) return tooDeep(place);
  if (/amplification|entity nesting/.test(message)) {
    return pastLimit("entities expand to many times the size of the file, or nest too deeply", place);
  }
  return new InputError("xml-syntax", `this is not well-formed XML: ${splitOnce(message, "\n")[0]}`, { place });
}

function tooDeep(place: Place): InputError {
  return pastLimit(`elements are nested more than ${XML_LIMITS.depth} deep`, place);
}

function badEncoding(message: string, place: Place): InputError {
  return new InputError("encoding", message, { place, hint: "Save the file as UTF-8, or declare its encoding." });
}

function onlyLineEnds(text: string): string {
  return text.replace(/[^\n]+/g, "");
}

/** Parses a document, and puts in the files that it includes. */
export function parseWithIncludes(file: string, bytes: Buffer): Element {
  const usage: Usage = { elements: 0, characters: 0, includes: 0 };

  const expand = (element: Element, depth: number, open: readonly string[]): Element => {
    const parts = element.children.flatMap((child) => contentOf(child, depth + 1, open));
    const text = element.text + parts.filter((part) => typeof part === "string").join("");
    return { ...element, text, children: parts.filter((part) => typeof part !== "string") };
  };

  const contentOf = (element: Element, depth: number, open: readonly string[]): (Element | string)[] => {
    if (element.name !== `${XINCLUDE}include`) return [expand(element, depth, open)];
    const { place, attributes } = element;
    if (++usage.includes > XML_LIMITS.includes)
      throw pastLimit(`there are more than ${XML_LIMITS.includes} includes`, place);
    const candidates = candidatesFor(element, dirname(file));
    const path = candidates.find((candidate) => existsSync(candidate));
    if (path === undefined) {
      const fallback = childOf(element, `${XINCLUDE}fallback`);
      if (!fallback) throw mistake(element, "the included file is missing", `It is not at ${candidates.join(", ")}.`);
      const { text, children } = expand(fallback, depth - 1, open);
      return [text, ...children];
    }
    if (attributes.parse === "text") {
      const { text } = readTextFile(path, LIMITS.bytes);
      countCharacters(usage, text, place);
      return [text];
    }
    const identity = realpathSync(path);
    if (open.includes(identity)) throw mistake(element, `${path} includes itself`);
    return contentOf(parseXml(path, readBounded(path, LIMITS.bytes), usage, depth - 1), depth, [...open, identity]);
  };

  return expand(parseXml(file, bytes, usage, 0), 1, []);
}

/** An absolute path is one on a Solaris system, whose files people copy to the manifest's side. */
function candidatesFor(include: Element, manifestFolder: string): string[] {
  const { href, xpointer } = include.attributes;
  if (xpointer !== undefined) throw mistake(include, "an include takes a whole file, and no xpointer");
  if (!href) throw mistake(include, 'an include needs the attribute "href"');
  const path = unescapePath(href.replace(/^file:(\/\/(localhost)?)?(?=\/)/, ""));
  if (/^[a-z][\w+.-]*:/i.test(path)) {
    throw mistake(include, `the include ${href} is not a local file, and nothing is ever fetched`);
  }
  if (!isAbsolute(path)) return [join(dirname(include.place.file), path)];
  return [path, join(manifestFolder, basename(path)), join(manifestFolder, "include", basename(path))];
}

function unescapePath(href: string): string {
  return href.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { readBounded, readTextFile } from "../../base/text.js";
import { LIMITS } from "../yaml.js";
import { childOf, type Element, mistake } from "./element.js";
import { countCharacters, parseXml, pastLimit, type Usage, XINCLUDE, XML_LIMITS } from "./parse.js";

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
  const { href = "", xpointer } = include.attributes;
  if (xpointer !== undefined) throw mistake(include, "an include takes a whole file, and no xpointer");
  if (href === "") throw mistake(include, 'an include needs the attribute "href"');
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

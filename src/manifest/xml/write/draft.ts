import { isDeepStrictEqual } from "node:util";
import { isJsonObject } from "../../../base/json.js";
import { formatYaml } from "../../format.js";
import { toData } from "../../source.js";
import { type Element, EXTENSION } from "../element.js";
import { readCaiman } from "../read.js";

type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;
type Content = Element | undefined | false | readonly Content[];

const NOWHERE = { file: "" };
/** XML has no way to write these. */
const UNWRITABLE = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff\p{Cs}]/gu;

export function tag(name: string, attributes: Attributes = {}, ...content: readonly Content[]): Element {
  const given = Object.entries(attributes).flatMap(([key, value]) =>
    value === undefined ? [] : [[key, writable(String(value))] as const],
  );
  return { name, attributes: Object.fromEntries(given), children: flatten(content), text: "", place: NOWHERE };
}

export function textTag(name: string, text: string, attributes: Attributes = {}): Element {
  return { ...tag(name, attributes), text: writable(text) };
}

/** Nothing, if there is nothing to wrap. */
export function wrap(name: string, attributes: Attributes, ...content: readonly Content[]): Element | undefined {
  return flatten(content).length > 0 ? tag(name, attributes, content) : undefined;
}

/** What a reader makes of a draft. */
export function readBack(draft: Element): unknown {
  return toData(readCaiman(structuredClone(draft)).root);
}

/** Gives an element the extension that turns what it says into what it should say. */
export function extend(element: Element, said: unknown, wanted: unknown, evenIfEmpty: boolean = false): void {
  const rest = difference(said, wanted);
  if (rest === undefined && !evenIfEmpty) return;
  element.children.push(textTag(EXTENSION, rest === undefined ? "" : embeddableYaml(rest)));
}

export function formatXml(root: Element, dtd: string): string {
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<!DOCTYPE ${root.name} SYSTEM "${dtd}">`,
    formatElement(root, ""),
  ];
  return `${lines.join("\n")}\n`;
}

function formatElement({ name, attributes, children, text }: Element, indent: string): string {
  const settings = Object.entries(attributes).map(
    ([key, value = ""]) => ` ${key}="${escapeXml(value, /[&<"\t\n\r]/g)}"`,
  );
  const start = `${indent}<${name}${settings.join("")}`;
  const content = escapeXml(text, /[&<>\r]/g);
  if (name === EXTENSION && text !== "")
    return `${start}>\n${content.replace(/[^\n]+/g, `${indent}  $&`)}${indent}</${name}>`;
  if (children.length === 0) return text === "" ? `${start}/>` : `${start}>${content}</${name}>`;
  return [`${start}>`, ...children.map((child) => formatElement(child, `${indent}  `)), `${indent}</${name}>`].join(
    "\n",
  );
}

function escapeXml(text: string, special: RegExp): string {
  const names: Partial<Record<string, string>> = { "&": "amp", "<": "lt", ">": "gt", '"': "quot" };
  return text.replace(special, (char) => `&${names[char] ?? `#${char.charCodeAt(0)}`};`);
}

/** YAML escapes the other characters that XML lacks by itself, but not these two. */
function embeddableYaml(value: unknown): string {
  const plain = formatYaml(value, { blockQuote: false });
  if (!/[\ufffe\uffff]/.test(plain)) return plain;
  const quoted = formatYaml(value, { defaultStringType: "QUOTE_DOUBLE" });
  return quoted.replaceAll("\ufffe", "\\ufffe").replaceAll("\uffff", "\\uffff");
}

/** The opposite of `overlay`. */
function difference(said: unknown, wanted: unknown): unknown {
  if (isDeepStrictEqual(said, wanted)) return undefined;
  if (!isJsonObject(said) || !isJsonObject(wanted)) return wanted ?? null;
  const keys = [...new Set([...Object.keys(wanted), ...Object.keys(said)])];
  const entries = keys
    .map((key) => [key, difference(said[key], wanted[key])] as const)
    .filter(([, value]) => value !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function flatten(content: readonly Content[]): Element[] {
  return content.flatMap((item) => (!item ? [] : "name" in item ? [item] : flatten(item)));
}

/** What is lost here, the extension brings back. */
function writable(text: string): string {
  return text.replace(UNWRITABLE, "");
}

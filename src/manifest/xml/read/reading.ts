import { InputError, InputErrors, type Place } from "../../../base/errors.js";
import type { Unused } from "../../schema/manifest.js";
import type { Scalar, SourceNode } from "../../source.js";
import { overlay } from "../../source.js";
import { readYaml } from "../../yaml.js";
import { childOf, type Element, EXTENSION, mistake } from "../element.js";

/** What has no place of its own takes that of the mapping around it. */
export type Value = SourceNode | Scalar | readonly Value[];
export type Fields = Readonly<Record<string, Value | undefined>>;

export interface Placed {
  readonly place: Place;
}

/** Collects what comes up beside the tree while a document is read. */
export class Reading {
  readonly problems: InputError[] = [];
  readonly unused: SourceNode[] = [];

  refuse(at: Placed, message: string, hint?: string): void {
    this.problems.push(mistake(at, message, hint));
  }

  leaveUnused(at: Placed, what: string, decides?: Unused["decides"]): void {
    this.unused.push(mapping(at, { what: what.replace(/\p{Cc}/gu, " "), decides }));
  }

  /** Like `mapping`, with the element's extension laid over it. */
  extended(element: Element, fields: Fields): SourceNode {
    const node = mapping(element, fields);
    const extension = childOf(element, EXTENSION);
    if (!extension || extension.text.trim() === "") return node;
    const { file, line = 1 } = extension.place;
    try {
      const { root, problems } = readYaml(file, { text: "\n".repeat(line - 1) + extension.text, lossy: false });
      this.problems.push(...problems);
      if (root.value instanceof Map) return overlay(node, root);
      this.refuse(extension, `<${EXTENSION}> must hold a YAML mapping`);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.problems.push(...(error instanceof InputErrors ? error.problems : [error]));
    }
    return node;
  }
}

export function mapping(at: Placed, fields: Fields): SourceNode {
  const entries = Object.entries(fields).flatMap(([key, value]) =>
    value === undefined
      ? []
      : [[key, { ...nodeOf(at, value), keyPlace: isNode(value) ? value.place : at.place }] as const],
  );
  return { place: at.place, value: new Map(entries) };
}

export function nodeOf(at: Placed, value: Value): SourceNode {
  if (isNode(value)) return value;
  if (typeof value === "object" && value !== null)
    return { place: at.place, value: value.map((item) => nodeOf(at, item)) };
  return { place: at.place, value, text: String(value) };
}

export function textOf(element: Element): SourceNode {
  return nodeOf(element, element.text.trim());
}

export function attributeOf(element: Element | undefined, name: string): SourceNode | undefined {
  const value = element?.attributes[name];
  return element && value !== undefined ? nodeOf(element, value) : undefined;
}

export function isSet(element: Element | undefined, attribute: string): boolean {
  return element?.attributes[attribute] === "true";
}

/** Text that is no number stays text, for the schema to refuse. */
export function numberOf(text: string | undefined, offset: number = 0): string | number | undefined {
  return text !== undefined && /^\s*-?\d+\s*$/.test(text) ? Number(text) + offset : text;
}

function isNode(value: Value): value is SourceNode {
  return typeof value === "object" && value !== null && "place" in value;
}

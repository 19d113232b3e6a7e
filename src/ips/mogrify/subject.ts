import { InputError, type Place } from "../../base/errors.js";
import { matchAllGroups, splitOnce } from "../../base/parse.js";
import { Action, type ActionType, type AttributeValue, KEY_ATTRIBUTES, quoteValue } from "../formats/action.js";
import { LIMITS } from "../limits.js";
import type { Groups } from "../python/regex.js";

/** The attributes of the package's `set` actions so far. */
export type PackageAttributes = Map<string, AttributeValue>;

const ATTRIBUTE = /%\(.+?\)|%\{.+?\}/g;
const BACKREFERENCE = /%<(\d)>/g;
const MODIFIER = /(\w+)\s*(?:=\s*(?:"([^"]*)"|'([^']*)'|([^;]*)))?/g;

/** What rules match and change: a copy of an action, or the `pkg` action that stands for a whole package. */
export class Subject {
  private constructor(
    readonly type: ActionType | "pkg",
    readonly attributes: Map<string, AttributeValue>,
    public payload: string | undefined,
    readonly packageAttributes: PackageAttributes,
    readonly place: Place,
  ) {}

  static ofAction(action: Action, packageAttributes: PackageAttributes, place: Place): Subject {
    return new Subject(action.type, new Map(action.attributes), action.payload, packageAttributes, place);
  }

  /** Changes to it show in `%{NAME}`. */
  static ofPackage(packageAttributes: PackageAttributes, place: Place): Subject {
    return new Subject("pkg", packageAttributes, undefined, packageAttributes, place);
  }

  get key(): AttributeValue | undefined {
    const name = this.type === "pkg" ? undefined : KEY_ATTRIBUTES[this.type];
    return name && this.attributes.get(name);
  }

  get canHavePayload(): boolean {
    return this.type === "file" || this.type === "license" || this.type === "signature";
  }

  values(name: string): readonly string[] {
    return listOf(this.attributes.get(name));
  }

  /** Nothing for the `pkg` action, which is never written. */
  toAction(): Action | undefined {
    return this.type === "pkg" ? undefined : new Action(this.type, this.attributes, this.payload || undefined);
  }

  toString(): string {
    return (this.toAction() ?? new Action("unknown", this.attributes)).toString().replace(/^\w+/, this.type);
  }
}

export function listOf(value: AttributeValue = []): readonly string[] {
  return typeof value === "string" ? [value] : value;
}

export function hasTokens(template: string): boolean {
  return template.search(ATTRIBUTE) >= 0 || template.search(BACKREFERENCE) >= 0;
}

/**
 * Replaces `%(ATTRIBUTE)`, `%{PACKAGE-ATTRIBUTE}` and then `%<GROUP>`. `groups` are those of the rule's criteria.
 * With `quotes`, values are written as in a manifest.
 */
export function fillTemplate(template: string, subject: Subject, groups: Groups, quotes: boolean = false): string {
  if (!template.includes("%")) return template;
  const filled = template
    .replace(ATTRIBUTE, (token: string) => {
      const [name, modifiers] = splitOnce(token.slice(2, -1), ";");
      const value = token.startsWith("%{") ? subject.packageAttributes.get(name) : attributeOf(subject, name);
      return formatValue(name, value, parseModifiers(modifiers), quotes);
    })
    .replace(BACKREFERENCE, (_: string, digit: string) => groupText(groups, Number(digit)));
  if (filled.length > LIMITS.actionLine) throw new InputError("too-large", "the value that it makes is too long");
  return filled;
}

function attributeOf(subject: Subject, name: string): AttributeValue | undefined {
  switch (name) {
    case "pkg.manifest.filename":
      return subject.place.file;
    case "pkg.manifest.lineno":
      return String(subject.place.line ?? "None");
    case "action.name":
      return subject.type;
    case "action.hash":
      return subject.payload;
    case "action.key":
      return subject.key;
    default:
      return subject.attributes.get(name);
  }
}

function parseModifiers(text: string | undefined): Map<string, string> {
  const modifiers = new Map<string, string>();
  for (const [name, double, single, bare] of matchAllGroups(text, MODIFIER, 1))
    modifiers.set(name, double ?? single ?? bare?.trim() ?? "true");
  return modifiers;
}

function formatValue(
  name: string,
  found: AttributeValue | undefined,
  modifiers: ReadonlyMap<string, string>,
  quotes: boolean,
): string {
  const value = found ?? modifiers.get("notfound");
  if (value === undefined) {
    throw new InputError("bad-transform", `there is no attribute ${name}`, {
      hint: `Write ${name};notfound=TEXT where it may be missing.`,
    });
  }
  const isQuoted = !modifiers.get("noquote") && Boolean(modifiers.get("quote") ?? quotes);
  const prefix = modifiers.get("prefix") ?? "";
  const suffix = modifiers.get("suffix") ?? "";
  const texts = listOf(value).map((one) => prefix + (isQuoted ? quoteValue(one) : one) + suffix);
  return texts.join(modifiers.get("sep") ?? " ");
}

function groupText(groups: Groups, number: number): string {
  const text = groups[number - 1];
  if (text !== undefined) return text;
  const exists = number >= 1 && number <= groups.length;
  const reason = exists ? "took no part in the match" : `is not among the ${groups.length} of the criteria`;
  throw new InputError("bad-transform", `group %<${number}> ${reason}`);
}

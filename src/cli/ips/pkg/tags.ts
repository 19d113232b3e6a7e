import { hasWildcard, matchesGlob } from "../../../base/glob.js";
import { compareText, ensure, unique } from "../../../ips/collections.js";
import { fullTagName } from "../../../ips/formats/tags.js";
import type { Image } from "../../../ips/image/image.js";
import type { CommandContext } from "../../command.js";
import { EXIT_FAILURE } from "../../report.js";
import { type Arguments, assignment, usageError } from "../arguments.js";
import { FORMAT_OPTIONS, formatOf, printListing } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { openImage } from "./image.js";

type Kind = "variant" | "facet";

const FACET_VALUES = new Map([
  ["true", true],
  ["false", false],
  ["none", undefined],
]);

export const variant: Subcommand = {
  summary: "Show variants",
  operands: "[PATTERN...]",
  options: {
    "-a": "Those that are set and those that installed packages use",
    "-i": "Those that installed packages use",
    "-v": "Every value that installed packages know",
    ...FORMAT_OPTIONS,
  },
  run(args, context) {
    const image = openImage(args);
    const { filter } = image;
    const used = args.oneOf("-a", "-i") || args.has("-v") ? usedTags(image, "variant") : new Map<string, Set<string>>();
    const set = args.has("-i") || args.has("-v") ? [] : Object.keys(image.config.variants);
    const names = matching("variant", args, [
      ...set,
      ...(args.has("-v") ? [] : askedByName("variant", args)),
      ...used.keys(),
    ]);
    const rows = names.flatMap((name) => {
      const values = args.has("-v") ? [...(used.get(name) ?? [])].sort() : [filter.variant(name)];
      return values.map((value) => ({ variant: name, value }));
    });
    printListing(args, rows, [
      { heading: "VARIANT", text: (row) => shown(args, row.variant), width: 70 },
      { heading: "VALUE", text: ({ value }) => value },
    ]);
    return statusOf("variant", args, context, rows.length);
  },
};

export const facet: Subcommand = {
  summary: "Show facets",
  operands: "[PATTERN...]",
  options: {
    "-a": "Those that are set and those that installed packages use",
    "-i": "Those that installed packages use",
    "-m": "Also the settings that a facet of the parent image masks",
    ...FORMAT_OPTIONS,
  },
  run(args, context) {
    const image = openImage(args);
    const { filter } = image;
    const scope = args.oneOf("-a", "-i");
    const local = image.config.facets;
    const inherited = image.parent?.facets ?? {};
    const set = scope === "-i" ? [] : Object.keys({ ...local, ...inherited });
    const asked = askedByName("facet", args);
    const names = matching("facet", args, [...set, ...asked, ...(scope ? usedTags(image, "facet").keys() : [])]);
    const rows = names.flatMap((name) => {
      const setting = filter.facetSetting(name);
      const isInherited = setting !== undefined && Object.hasOwn(inherited, setting);
      const src = isInherited ? "parent" : setting === undefined ? "system" : "local";
      const row = { facet: name, value: filter.facet(name) ? "True" : "False", src, masked: "False" };
      if (!isInherited || !args.has("-m") || !Object.hasOwn(local, name)) return [row];
      return [row, { facet: name, value: local[name] ? "True" : "False", src: "local", masked: "True" }];
    });
    printListing(args, rows, [
      { heading: "FACET", text: (row) => shown(args, row.facet), width: 64 },
      { heading: "VALUE", text: ({ value }) => value, width: 5 },
      { heading: "SRC", text: ({ src }) => src },
      ...(args.has("-m") ? [{ heading: "MASKED", text: (row: { masked: string }) => row.masked }] : []),
    ]);
    return statusOf("facet", args, context, rows.length);
  },
};

/** The variants or facets that installed packages mention, with their values. */
function usedTags(image: Image, kind: Kind): Map<string, Set<string>> {
  const tags = new Map<string, Set<string>>();
  const { filter } = image;
  for (const action of image.packages.flatMap((installed) => image.manifest(installed))) {
    const names = [...action.attributes.keys()];
    const isOurs = names.every((name) => !name.startsWith("variant.") || action.get(name) === filter.variant(name));
    const mentions = names.map((name): [string, readonly string[]] => [name, action.all(name)]);
    if (action.type === "set") mentions.push([action.key, action.all("value")]);
    for (const [name, values] of kind === "variant" || isOurs ? mentions : []) {
      if (name.startsWith(`${kind}.`))
        for (const value of values) ensure(tags, name, () => new Set<string>()).add(value);
    }
  }
  return tags;
}

/** These have a value, whether or not anything mentions them. */
function askedByName(kind: Kind, args: Arguments): string[] {
  return args.has("-i")
    ? []
    : args.operands.filter((name) => !hasWildcard(name)).map((name) => fullTagName(kind, name));
}

function matching(kind: Kind, { operands }: Arguments, names: readonly string[]): string[] {
  const isWanted = (name: string): boolean => operands.some((glob) => matchesGlob(name, fullTagName(kind, glob)));
  return unique(operands.length === 0 ? names : names.filter(isWanted)).sort(compareText);
}

function shown(args: Arguments, name: string): string {
  return formatOf(args) === "default" ? name.slice(name.indexOf(".") + 1) : name;
}

function statusOf(kind: Kind, args: Arguments, context: CommandContext, found: number): number {
  const isMissing = found === 0 && args.operands.length > 0;
  return statusAfter(context, found, isMissing ? [`there is no such ${kind}`] : []) && EXIT_FAILURE;
}

export function readVariants(words: readonly string[]): Record<string, string> {
  return readTags("variant", words, (value, word) => {
    if (value === "") throw usageError(`"${word}" has no value`);
    return /^(true|false)$/i.test(value) ? value.toLowerCase() : value;
  });
}

/** `None` gives `undefined`. */
export function readFacets(words: readonly string[]): Record<string, boolean | undefined> {
  return readTags("facet", words, (value, word) => {
    if (!FACET_VALUES.has(value.toLowerCase())) throw usageError(`"${word}" is not True, False or None`);
    return FACET_VALUES.get(value.toLowerCase());
  });
}

function readTags<T>(
  kind: "variant" | "facet",
  words: readonly string[],
  read: (value: string, word: string) => T,
): Record<string, T> {
  const tags = new Map<string, T>();
  for (const word of words) {
    const [name, value] = assignment(word);
    if (tags.has(fullTagName(kind, name))) throw usageError(`the ${kind} ${name} is given twice`);
    tags.set(fullTagName(kind, name), read(value, word));
  }
  return Object.fromEntries(tags);
}

import type { Options } from "../arguments.js";
import { FORMAT_OPTIONS, JSON_OPTION, LISTING_OPTIONS } from "../listing.js";
import { lazy, type Subcommand } from "../program.js";

const PATTERNS = "[PATTERN...]";
const QUIET: Options = { "-q": "Print nothing: the exit status tells" };
const ORIGIN: Options = { "-g URI": "Look in this repository or archive" };
const COLUMNS: Options = { "-o NAME,...": "The attributes to show" };

export const queryCommands: Readonly<Record<string, Subcommand>> = {
  list: {
    summary: "List packages",
    operands: PATTERNS,
    options: {
      "-a": "Also the newest version of each that could be installed",
      "-f": "With -a, every version",
      "-n": "The newest version of each, installed or not",
      "-u": "Only those that have a newer version",
      "-s": "Show summaries",
      "-v": "Show full FMRIs",
      "--no-refresh": "Use the catalogs as they are",
      ...ORIGIN,
      ...QUIET,
      ...LISTING_OPTIONS,
    },
    run: lazy(() => import("./list.js"), "list"),
  },
  info: {
    summary: "Describe packages",
    operands: PATTERNS,
    options: {
      "-l": "Those that are installed (the default)",
      "-r": "The newest that publishers offer",
      "--license": "Show their licences",
      ...ORIGIN,
      ...QUIET,
      ...JSON_OPTION,
    },
    run: lazy(() => import("./info.js"), "info"),
  },
  contents: {
    summary: "List the actions of packages",
    operands: PATTERNS,
    options: {
      "-m": "Print whole manifests",
      "-r": "Of the newest versions that publishers offer",
      "-t TYPE,...": "Only actions of these types",
      "-a NAME=GLOB": "Only actions with such an attribute",
      "-s NAME": "Sort by this attribute",
      ...COLUMNS,
      ...ORIGIN,
      ...LISTING_OPTIONS,
    },
    run: lazy(() => import("./contents.js"), "contents"),
  },
  search: {
    summary: "Find actions or packages by a word or a path",
    operands: "QUERY...",
    options: {
      "-l": "Search the installed packages",
      "-r": "Search the publishers' repositories (the default)",
      "-s URI": "Search this repository",
      "-a": "Show actions (the default)",
      "-p": "Show packages",
      "-f": "Also versions that are too old, or that an incorporation rules out",
      "-I": "Match the case of letters",
      ...COLUMNS,
      ...LISTING_OPTIONS,
    },
    run: lazy(() => import("./search.js"), "search"),
  },
  verify: {
    summary: "Compare installed packages with the image",
    operands: PATTERNS,
    options: {
      "-v": "Also list the packages that are sound",
      "-p PATH": "Only this path",
      "--unpackaged": "Also list what no package delivers",
      "--unpackaged-only": "List only that",
      "--parsable VERSION": "Print JSON; the version is 0",
      ...QUIET,
      ...LISTING_OPTIONS,
    },
    run: lazy(() => import("./verify.js"), "verify"),
  },
  variant: {
    summary: "Show variants",
    operands: PATTERNS,
    options: {
      "-a": "Those that are set and those that installed packages use",
      "-i": "Those that installed packages use",
      "-v": "Every value that installed packages know",
      ...FORMAT_OPTIONS,
    },
    run: lazy(() => import("./tags.js"), "variant"),
  },
  facet: {
    summary: "Show facets",
    operands: PATTERNS,
    options: {
      "-a": "Those that are set and those that installed packages use",
      "-i": "Those that installed packages use",
      "-m": "Also the settings that a facet of the parent image masks",
      ...FORMAT_OPTIONS,
    },
    run: lazy(() => import("./tags.js"), "facet"),
  },
  mediator: {
    summary: "Show what mediated links lead to",
    operands: "[MEDIATOR...]",
    options: { "-a": "All that they could lead to", ...FORMAT_OPTIONS },
    run: lazy(() => import("./mediator.js"), "mediator"),
  },
  history: {
    summary: "Show what was done to the image",
    options: {
      "-l": "In full",
      "-N": "Only the release notes",
      "-n COUNT": "Only the latest",
      "-o NAME,...":
        "start, finish, time, operation, outcome, reason, client, client_ver, command, user, new_be or release_notes",
      "-t TIME[-TIME],...": "Only these times: YYYY-MM-DDTHH:MM:SS, or now",
      ...LISTING_OPTIONS,
    },
    run: lazy(() => import("./history.js"), "history"),
  },
  "purge-history": { summary: "Forget the history", run: lazy(() => import("./history.js"), "purge") },
  "rebuild-index": { summary: "Make the search index anew", run: lazy(() => import("./search.js"), "rebuild") },
};

import type { Options } from "./arguments.js";
import { FORMAT_OPTIONS, JSON_OPTION } from "./listing.js";
import * as check from "./pkgrepo/check.js";
import * as edit from "./pkgrepo/edit.js";
import * as properties from "./pkgrepo/properties.js";
import * as query from "./pkgrepo/query.js";
import { suite } from "./program.js";
import { CLIENT_CERTIFICATE, NO_LISTING, REPOSITORY } from "./repository-options.js";

const PUBLISHERS: Options = { "-p PUBLISHER": "Only this publisher; all is every one" };
const QUERY: Options = { ...PUBLISHERS, ...FORMAT_OPTIONS, ...CLIENT_CERTIFICATE };
const UPKEEP: Options = { ...PUBLISHERS, ...NO_LISTING, ...CLIENT_CERTIFICATE };
const DRY_RUN: Options = { "-n": "Show what would be removed, and remove nothing" };

export const main = suite({
  summary: "Makes and looks after package repositories.",
  options: REPOSITORY,
  subcommands: {
    create: {
      summary: "Make a repository",
      operands: "[DIR]",
      options: { "--version VERSION": "The layout: 4" },
      run: edit.create,
    },
    "add-publisher": { summary: "Add publishers", operands: "PUBLISHER...", run: edit.addPublishers },
    "remove-publisher": {
      summary: "Remove publishers, and all their packages",
      operands: "PUBLISHER...",
      options: { ...DRY_RUN, "--synchronous": "Return only when that is done (the default)" },
      run: edit.removePublishers,
    },
    set: {
      summary: "Set properties of the repository or, with -p, of publishers",
      operands: "SECTION/NAME=VALUE...",
      options: PUBLISHERS,
      run: properties.set,
    },
    get: { summary: "Show them", operands: "[SECTION/NAME...]", options: QUERY, run: properties.get },
    info: { summary: "Show the publishers", options: QUERY, run: query.info },
    list: { summary: "List packages", operands: "[PATTERN...]", options: QUERY, run: query.list },
    contents: {
      summary: "Show the actions of packages",
      operands: "[PATTERN...]",
      options: {
        "-m": "Each one whole (the default)",
        "-t TYPE,...": "Only these types",
        ...JSON_OPTION,
        ...PUBLISHERS,
        ...CLIENT_CERTIFICATE,
      },
      run: query.contents,
    },
    diff: {
      summary: "Compare the repositories of two -s options; exit 10 if they differ",
      options: {
        "-v": "List each package",
        "-q": "Print nothing",
        "--strict": "Also compare when their catalogs last changed",
        "--json, --parsable": "Print JSON",
        ...PUBLISHERS,
        ...CLIENT_CERTIFICATE,
      },
      run: query.diff,
    },
    remove: {
      summary: "Remove packages, and the files that only they use",
      operands: "PATTERN...",
      options: { ...DRY_RUN, ...PUBLISHERS },
      run: edit.remove,
    },
    refresh: {
      summary: "List and index what was published with --no-catalog or --no-index",
      options: UPKEEP,
      run: edit.refresh,
    },
    rebuild: { summary: "Make the catalog and the index anew", options: UPKEEP, run: edit.rebuild },
    verify: {
      summary: "Check catalogs, manifests, signatures, payloads and dependencies",
      options: {
        "-d": "Also check optional and incorporate dependencies",
        "-i FILE": "Pass over the dependencies in this file, each a line: pkg=NAME depend=NAME",
        "--disable dependency": "Check no dependencies",
        ...PUBLISHERS,
        ...JSON_OPTION,
      },
      run: check.verify,
    },
    fix: {
      summary: "Move what is damaged into quarantine, and rebuild",
      options: { "-v": "Show each fault", ...PUBLISHERS },
      run: check.fix,
    },
    "export-static": {
      summary: "Lay the repository out for a plain web server",
      operands: "DIR",
      options: PUBLISHERS,
      run: edit.exportFiles,
    },
  },
});

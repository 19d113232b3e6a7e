import type { Options } from "../arguments.js";
import { FORMAT_OPTIONS, LISTING_OPTIONS } from "../listing.js";
import { lazy, type Subcommand } from "../program.js";

const publishers = (): Promise<typeof import("./publisher.js")> => import("./publisher.js");
const settings = (): Promise<typeof import("./settings.js")> => import("./settings.js");

const CONNECTION: Options = {
  "-k FILE": "The key of a client certificate for HTTPS",
  "-c FILE": "That certificate",
  "--proxy URL": "Reach the origins and mirrors that are added through this proxy",
  "--no-refresh": "Do not fetch catalogs now",
};
const TRIAL: Options = { "-n": "Show what would be done, and do nothing" };

export const settingCommands: Readonly<Record<string, Subcommand>> = {
  "image-create": {
    summary: "Make an image",
    operands: "DIR",
    options: {
      "-F, --full": "A whole system, with its records in var/pkg",
      "-P, --partial": "A part of one, likewise",
      "-U, --user": "A user's image, with its records in a hidden folder (the default)",
      "-z, --zone": "For a zone",
      "-f, --force": "Even in a folder that is not empty",
      "-a, -p, --publisher [NAME=]URI": "A repository; without a name, all of its publishers",
      "-g, --origin URI": "Another origin",
      "-m, --mirror URI": "A mirror",
      "--variant NAME=VALUE": "Set a variant",
      "--facet NAME=True|False": "Set a facet",
      "--set-property NAME=VALUE": "Set a property",
      ...CONNECTION,
    },
    run: lazy(publishers, "imageCreate"),
  },
  "update-format": {
    summary: "Convert an image that the reference implementation made",
    run: lazy(() => import("./change.js"), "updateFormat"),
  },
  refresh: {
    summary: "Fetch what is new in the publishers' catalogs",
    operands: "[PUBLISHER...]",
    options: { "--full": "Fetch them whole", "-q": "Print only errors" },
    run: lazy(publishers, "refresh"),
  },
  publisher: {
    summary: "Show publishers",
    operands: "[PUBLISHER...]",
    options: {
      "-P": "Only the first in the search order",
      "-n": "Only those that are enabled",
      "-a": "All of them (the default)",
      ...FORMAT_OPTIONS,
    },
    run: lazy(() => import("./publisher.js"), "publisher"),
  },
  "set-publisher": {
    summary: "Add or change a publisher",
    operands: "[PUBLISHER]",
    options: {
      "-p URI": "Take the publisher, or all, from this repository",
      "-g, --add-origin URI": "Add an origin",
      "-G, --remove-origin URI": "Remove an origin; * is all",
      "-O URI": "Make this the only origin",
      "-m, --add-mirror URI": "Add a mirror",
      "-M, --remove-mirror URI": "Remove a mirror; * is all",
      "-e, --enable": "Use it; with -g, that origin",
      "-d, --disable": "Do not use it; with -g, that origin",
      "-P, --search-first": "Search it first",
      "--search-before PUBLISHER": "Search it before that one",
      "--search-after PUBLISHER": "Search it after that one",
      "--sticky": "Update its packages only from itself (the default)",
      "--non-sticky": "Let a publisher that is searched earlier update them",
      "--reset-uuid": "Take a new identity towards it",
      "--approve-ca-cert FILE": "Trust this authority for its signatures",
      "--revoke-ca-cert HASH": "Distrust this certificate",
      "--unset-ca-cert HASH": "Forget either",
      "--set-property NAME=VALUE": "Set a property",
      "--add-property-value NAME=VALUE": "Add to a list",
      "--remove-property-value NAME=VALUE": "Remove from a list",
      "--unset-property NAME": "Remove a property",
      ...CONNECTION,
    },
    run: lazy(publishers, "setPublisher"),
  },
  "unset-publisher": {
    summary: "Remove publishers",
    operands: "PUBLISHER...",
    run: lazy(publishers, "unsetPublisher"),
  },
  property: {
    summary: "Show properties",
    operands: "[NAME...]",
    options: LISTING_OPTIONS,
    run: lazy(settings, "property"),
  },
  "set-property": { summary: "Set a property", operands: "NAME VALUE...", run: lazy(settings, "setProperty") },
  "add-property-value": { summary: "Add to a list", operands: "NAME VALUE", run: lazy(settings, "addValue") },
  "remove-property-value": {
    summary: "Remove from a list",
    operands: "NAME VALUE",
    run: lazy(settings, "removeValue"),
  },
  "unset-property": { summary: "Reset properties", operands: "NAME...", run: lazy(settings, "unsetProperty") },
  freeze: {
    summary: "Hold packages at a version, or show those that are held",
    operands: "[PATTERN...]",
    options: { "-c REASON": "Record why", ...TRIAL, ...LISTING_OPTIONS },
    run: lazy(settings, "freezePackages"),
  },
  unfreeze: {
    summary: "Let them move again",
    operands: "[PATTERN...]",
    options: { ...TRIAL, ...LISTING_OPTIONS },
    run: lazy(settings, "unfreezePackages"),
  },
  avoid: {
    summary: "Keep groups from installing packages, or show those that are avoided",
    operands: "[PATTERN...]",
    options: { "--json": "Print JSON" },
    run: lazy(settings, "avoidPackages"),
  },
  unavoid: { summary: "Stop avoiding them", operands: "[PATTERN...]", run: lazy(settings, "unavoidPackages") },
};

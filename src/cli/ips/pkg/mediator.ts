import { splitOnce } from "../../../base/parse.js";
import { compareText, groupBy, own } from "../../../ips/collections.js";
import type { MediatorChoice } from "../../../ips/image/config.js";
import type { Image } from "../../../ips/image/image.js";
import { type Mediation, mediatorOf, rankMediations } from "../../../ips/plan/mediation.js";
import { FORMAT_OPTIONS, formatOf, printListing } from "../listing.js";
import { type Subcommand, statusAfter } from "../program.js";
import { openImage } from "./image.js";

const HEADINGS = {
  mediator: "MEDIATOR",
  "version-source": "VER. SRC.",
  version: "VERSION",
  "implementation-source": "IMPL. SRC.",
  implementation: "IMPLEMENTATION",
  "implementation-version": "IMPL. VER.",
};

type Row = Record<keyof typeof HEADINGS, string>;

export const mediator: Subcommand = {
  summary: "Show what mediated links lead to",
  operands: "[MEDIATOR...]",
  options: { "-a": "All that they could lead to", ...FORMAT_OPTIONS },
  run(args, context) {
    const image = openImage(args);
    const all = (args.has("-a") ? available(image) : inForce(image)).sort((a, b) =>
      compareText(a.mediator, b.mediator),
    );
    const rows = all.filter((row) => args.operands.length === 0 || args.operands.includes(row.mediator));
    const keys = (Object.keys(HEADINGS) as (keyof Row)[]).slice(0, formatOf(args) === "default" ? -1 : undefined);
    const columns = keys.map((key) => ({ heading: HEADINGS[key], text: (row: Row) => row[key] }));
    if (rows.length > 0 || args.operands.length === 0) printListing(args, rows, columns);
    const unknown = args.operands.filter((name) => !rows.some((row) => row.mediator === name));
    const complaints = unknown.map((name) => `there is no mediator ${name}`);
    return statusAfter(context, rows.length, complaints);
  },
};

function inForce({ config, state }: Image): Row[] {
  const names = Object.keys({ ...state.mediations, ...config.mediators });
  return names.map((name) => toRow(name, own(state.mediations, name), own(config.mediators, name)));
}

function available(image: Image): Row[] {
  const actions = image.packages.flatMap((installed) => image.manifest(installed)).filter(image.filter.allows);
  return [...groupBy(actions, mediatorOf)].flatMap(([name, links]) =>
    name === undefined ? [] : rankMediations(links).map((mediation) => toRow(name, mediation)),
  );
}

function toRow(name: string, mediation: Mediation = {}, choice: MediatorChoice = {}): Row {
  const source = (chosen: string | undefined): string =>
    chosen === undefined ? (mediation.priority ?? "system") : "local";
  const implementation = choice.implementation ?? mediation.implementation ?? "";
  return {
    mediator: name,
    "version-source": source(choice.version),
    version: choice.version ?? mediation.version ?? "",
    "implementation-source": source(choice.implementation),
    implementation,
    "implementation-version": implementation.includes("@")
      ? ""
      : (splitOnce(mediation.implementation ?? "", "@")[1] ?? ""),
  };
}

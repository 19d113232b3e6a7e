import { splitOnce } from "../../../base/parse.js";
import type { Action } from "../../../ips/formats/action.js";
import { type CatalogPackage, stateOf } from "../../../ips/formats/catalog.js";
import { displayFmri } from "../../../ips/formats/fmri.js";
import { attributeValues } from "../../../ips/formats/manifest.js";
import { formatBytes, totalSize } from "../../../ips/formats/payloads.js";
import { longDate, parseTimestamp } from "../../../ips/formats/time.js";
import type { Image } from "../../../ips/image/image.js";
import { readLicence } from "../../../ips/image/known.js";
import { isFrozen, isInstalled } from "../../../ips/image/list.js";
import { print, printJson } from "../../output.js";
import { formatFields, JSON_OPTION, ORIGIN_OPTION, QUIET_OPTION } from "../listing.js";
import { type Subcommand, statusAfter, statusFor } from "../program.js";
import { selectManifests } from "./image.js";

/** Times are in ISO 8601, and the size is in bytes. */
interface Description {
  readonly name: string;
  readonly summary: string | null;
  readonly description: string | null;
  readonly categories: readonly string[];
  readonly installed: boolean;
  readonly frozen: boolean;
  readonly state: ReturnType<typeof stateOf> | null;
  readonly renamedTo: readonly string[];
  readonly publisher: string;
  readonly version: string;
  readonly humanVersion: string | null;
  readonly branch: string | null;
  readonly packagingTime: string | null;
  readonly installTime: string | null;
  readonly updateTime: string | null;
  readonly size: number;
  readonly fmri: string;
  readonly keywords: readonly string[];
  readonly projectContact: string | null;
  readonly projectUrl: string | null;
  readonly sourceUrl: string | null;
}

export const info: Subcommand = {
  summary: "Describe packages",
  operands: "[PATTERN...]",
  options: {
    "-l": "Those that are installed (the default)",
    "-r": "The newest that publishers offer",
    "--license": "Show their licences",
    ...ORIGIN_OPTION,
    ...QUIET_OPTION,
    ...JSON_OPTION,
  },
  async run(args, context) {
    args.oneOf("-l", "-r");
    args.oneOf("-l", "-g");
    const { image, known, packages, complaints } = await selectManifests(args, context);
    const described: Description[] = [];
    const licences: Record<"fmri" | "license" | "text", string>[] = [];
    for (const { id, actions: all } of packages) {
      const actions = all.filter(image.filter.allows);
      const ofLicences = actions.filter(({ type }) => type === "license");
      if (!args.has("--license")) described.push(describe(image, id, actions));
      else if (ofLicences.length === 0) complaints.push(`${id.name} has no licence`);
      for (const action of args.has("--license") ? ofLicences : []) {
        const text = await readLicence(image, known, { owner: id, action });
        licences.push({ fmri: displayFmri(id), license: action.key, text });
      }
    }
    const found = [...described, ...licences];
    if (args.has("-q")) return statusFor(found.length, complaints.length);
    if (args.has("--json")) printJson(found);
    else if (described.length > 0) print(described.map(format).join("\n\n"));
    else for (const { text } of licences) print(text);
    return statusAfter(context, found.length, complaints);
  },
};

function describe(image: Image, id: CatalogPackage, actions: readonly Action[]): Description {
  const value = (name: string): string | null => attributeValues(actions, name).join(" ") || null;
  const iso = (time: Date | string | undefined): string | null => (time ? new Date(time).toISOString() : null);
  const installed = isInstalled(image, id) ? image.state.packages.get(id.name) : undefined;
  const state = stateOf(id.entry) ?? null;
  const successors = actions.filter((action) => action.type === "depend" && action.get("type") === "require");
  return {
    name: id.name,
    summary: value("pkg.summary") ?? value("description"),
    description: value("pkg.description"),
    categories: attributeValues(actions, "info.classification").map((text) => splitOnce(text, ":")[1] ?? text),
    installed: installed !== undefined,
    frozen: isFrozen(image, id),
    state,
    renamedTo: state === "renamed" ? successors.map(({ key }) => key) : [],
    publisher: id.publisher,
    version: id.version.release,
    humanVersion: value("pkg.human-version"),
    branch: id.version.branch ?? null,
    packagingTime: iso(parseTimestamp(id.version.timestamp)),
    installTime: iso(installed?.installed),
    updateTime: iso(installed?.updated),
    size: totalSize(actions, "pkg.size"),
    fmri: displayFmri(id),
    keywords: attributeValues(actions, "info.keyword"),
    projectContact: value("info.upstream"),
    projectUrl: value("info.upstream-url"),
    sourceUrl: value("info.source-url"),
  };
}

function format(one: Description): string {
  const { version, humanVersion } = one;
  const date = (time: string | null): string | null => time && longDate(new Date(time));
  const notes = [one.state, one.frozen ? "frozen" : null].flatMap((note) =>
    note ? ` (${note.charAt(0).toUpperCase()}${note.slice(1)})` : [],
  );
  const fields: [label: string, value: string | null][] = [
    ["Name", one.name],
    ["Summary", one.summary],
    ["Description", one.description],
    ["Category", one.categories.join("\n")],
    ["State", (one.installed ? "Installed" : "Not installed") + notes.join("")],
    ["Renamed to", one.renamedTo.join("\n")],
    ["Publisher", one.publisher],
    ["Version", humanVersion && humanVersion !== version ? `${version} (${humanVersion})` : version],
    ["Branch", one.branch ?? "None"],
    ["Packaging Date", date(one.packagingTime)],
    ["Last Install Time", date(one.installTime)],
    ["Last Update Time", date(one.updateTime)],
    ["Size", formatBytes(one.size)],
    ["FMRI", one.fmri],
    ["Additional Keywords", one.keywords.join(" ")],
    ["Project Contact", one.projectContact],
    ["Project URL", one.projectUrl],
    ["Source URL", one.sourceUrl],
  ];
  return formatFields(fields.map(([label, value]) => [label, value || undefined]));
}

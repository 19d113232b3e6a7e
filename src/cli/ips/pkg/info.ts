import { splitOnce } from "../../../ips/collections.js";
import type { Action } from "../../../ips/formats/action.js";
import { type CatalogPackage, stateOf } from "../../../ips/formats/catalog.js";
import { displayFmri } from "../../../ips/formats/fmri.js";
import { attributeValues } from "../../../ips/formats/manifest.js";
import { formatBytes, totalSize } from "../../../ips/formats/size.js";
import { longDate, parseTimestamp } from "../../../ips/formats/time.js";
import type { Image } from "../../../ips/image/image.js";
import { readLicence } from "../../../ips/image/licences.js";
import { isFrozen, isInstalled } from "../../../ips/image/list.js";
import { print, printJson } from "../../output.js";
import { formatFields } from "../listing.js";
import { type Handler, statusAfter, statusFor } from "../program.js";
import { selectManifests } from "./select.js";

type Fields = [label: string, value: string | undefined][];

export const info: Handler = async (args, context) => {
  args.oneOf("-l", "-r");
  args.oneOf("-l", "-g");
  const { image, known, packages, complaints } = await selectManifests(args, context);
  const described: Fields[] = [];
  for (const { id, actions: all } of packages) {
    const actions = all.filter(image.filter.allows);
    const licences = actions.filter(({ type }) => type === "license");
    if (!args.has("--license")) described.push(describe(image, id, actions));
    else if (licences.length === 0) complaints.push(`${id.name} has no licence`);
    for (const action of args.has("--license") ? licences : []) {
      const text = await readLicence(image, known, { owner: id, action });
      described.push([
        ["FMRI", displayFmri(id)],
        ["License", action.key],
        ["Text", text],
      ]);
    }
  }
  if (args.has("-q")) return statusFor(described.length, complaints.length);
  if (args.has("--json")) printJson(described.map(toRecord));
  else if (args.has("--license")) for (const fields of described) print(toRecord(fields).text ?? "");
  else if (described.length > 0) print(described.map(formatFields).join("\n\n"));
  return statusAfter(context, described.length, complaints);
};

function describe(image: Image, id: CatalogPackage, actions: readonly Action[]): Fields {
  const value = (name: string): string | undefined => attributeValues(actions, name).join(" ") || undefined;
  const date = (time: Date | string | undefined): string | undefined => (time ? longDate(new Date(time)) : undefined);
  const installed = isInstalled(image, id) ? image.state.packages.get(id.name) : undefined;
  const state = stateOf(id.entry);
  const notes = [state, isFrozen(image, id) ? "frozen" : undefined].flatMap((note) =>
    note ? ` (${note.charAt(0).toUpperCase()}${note.slice(1)})` : [],
  );
  const successors = actions.filter((action) => action.type === "depend" && action.get("type") === "require");
  const categories = attributeValues(actions, "info.classification").map((text) => splitOnce(text, ":")[1] ?? text);
  const human = value("pkg.human-version");
  return [
    ["Name", id.name],
    ["Summary", value("pkg.summary") ?? value("description")],
    ["Description", value("pkg.description")],
    ["Category", categories.join("\n") || undefined],
    ["State", (installed ? "Installed" : "Not installed") + notes.join("")],
    ["Renamed to", state === "renamed" ? successors.map(({ key }) => key).join("\n") : undefined],
    ["Publisher", id.publisher],
    ["Version", human && human !== id.version.release ? `${id.version.release} (${human})` : id.version.release],
    ["Branch", id.version.branch ?? "None"],
    ["Packaging Date", date(parseTimestamp(id.version.timestamp ?? ""))],
    ["Last Install Time", date(installed?.installed)],
    ["Last Update Time", date(installed?.updated)],
    ["Size", formatBytes(totalSize(actions, "pkg.size"))],
    ["FMRI", displayFmri(id)],
    ["Additional Keywords", value("info.keyword")],
    ["Project Contact", value("info.upstream")],
    ["Project URL", value("info.upstream-url")],
    ["Source URL", value("info.source-url")],
  ];
}

function toRecord(fields: Fields): Record<string, string | undefined> {
  return Object.fromEntries(fields.map(([label, value]) => [label.toLowerCase().replaceAll(" ", "-"), value]));
}

import { namesById, usersOf } from "../../../base/accounts.js";
import { Tree } from "../../../base/tree.js";
import { type HistoryEntry, purgeHistory, readHistory } from "../../../ips/image/history.js";
import { print, printJson } from "../../output.js";
import { usageError } from "../arguments.js";
import { formatFields, LISTING_OPTIONS, printListing } from "../listing.js";
import type { Subcommand } from "../program.js";
import { openImage, recorded } from "./image.js";

const TIME = String.raw`(now|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)`;
const RANGE = new RegExp(`^${TIME}(?:-${TIME})?$`);

/** Each column's label in the long form, and its text. */
const COLUMNS = new Map<string, [label: string, text: (entry: HistoryEntry) => string]>([
  ["operation", ["Operation", ({ operation }) => operation]],
  ["outcome", ["Outcome", ({ outcome }) => outcome]],
  ["reason", ["Reason", ({ error }) => error?.split("\n")[0] ?? "None"]],
  ["client", ["Client", () => "pkg"]],
  ["client_ver", ["Version", ({ clientVersion }) => clientVersion]],
  ["user", ["User", ({ uid }) => `${userName(uid)} (${uid})`]],
  ["new_be", ["New Boot Env.", ({ newBootEnvironment }) => newBootEnvironment ?? "None"]],
  ["start", ["Start Time", ({ start }) => localTime(start)]],
  ["finish", ["End Time", ({ finish }) => localTime(finish)]],
  [
    "time",
    ["Total Time", ({ start, finish }) => new Date(Date.parse(finish) - Date.parse(start)).toISOString().slice(12, 19)],
  ],
  ["release_notes", ["Release Notes", ({ releaseNotes }) => (releaseNotes ? "Yes" : "No")]],
  ["command", ["Command", ({ command }) => command]],
]);

export const history: Subcommand = {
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
  run(args) {
    args.oneOf("-l", "-o", "-N");
    args.oneOf("--json", "-N");
    args.oneOf("--json", "-o");
    args.oneOf("-n", "-t");
    const count = args.count("-n");
    if (count === 0) throw usageError("-n takes a number above 0");
    const ranges = args.list("-t").map(readRange);
    const columns = (args.has("-o") ? args.list("-o") : ["start", "operation", "client", "outcome"]).map((name) => {
      const [, text] = COLUMNS.get(name.replace(/^release_note$/, "release_notes")) ?? [];
      if (!text) throw usageError(`there is no column "${name}"`);
      return { heading: name.toUpperCase().replace("_", " "), text };
    });
    const isWanted = ({ start }: HistoryEntry): boolean =>
      ranges.length === 0 || ranges.some(([from, to]) => localTime(start) >= from && localTime(start) <= to);
    const entries = readHistory(openImage(args))
      .filter(isWanted)
      .slice(-(count ?? 0));
    if (args.has("--json")) printJson(entries);
    else if (args.has("-N")) for (const line of entries.flatMap(notesOf)) print(line);
    else if (args.has("-l")) print(entries.map(inFull).join("\n\n"));
    else printListing(args, entries, columns);
    return 0;
  },
};

export const purge: Subcommand = {
  summary: "Forget the history",
  async run(args, context) {
    const image = openImage(args);
    using _lock = image.lock();
    await recorded(image, context, () => purgeHistory(image));
    print("History purged.");
    return 0;
  },
};

function inFull(entry: HistoryEntry): string {
  return formatFields([
    ...[...COLUMNS.values()].map(([label, text]) => [label, text(entry)] as const),
    ["Changes", entry.changes?.join("\n") || undefined],
    ["Errors", entry.error],
  ]);
}

function notesOf({ start, releaseNotes }: HistoryEntry): string[] {
  const title = `${localTime(start)}: Release notes:`;
  return releaseNotes ? [title, ...releaseNotes.map((line) => `    ${line}`)] : [`${title} None`];
}

function readRange(text: string): [from: string, to: string] {
  const [, from, to = from] = RANGE.exec(text) ?? [];
  if (from === undefined || to === undefined) throw usageError(`"${text}" is not a time or a range of times`);
  const now = localTime(new Date().toISOString());
  return [from.replace("now", now), to.replace("now", now)];
}

function localTime(iso: string): string {
  const time = new Date(iso);
  return new Date(time.getTime() - 60_000 * time.getTimezoneOffset()).toISOString().slice(0, 19);
}

function userName(uid: number): string {
  return namesById(usersOf(new Tree("/"))).get(uid) ?? "unknown";
}

// The pages about updates, zones and network installs.
import type { PageBlock, Row, Tone } from "../../dialogue/view.js";
import type { ClientStatus } from "../../netinstall/progress.js";
import type { Zone } from "../../zone/zones.js";
import { blocksOf, note, rowAction, table, type Words } from "./parts.js";
import type { Updater } from "./updater.js";

const MOST_CLIENTS = 200;
const TONES: Readonly<Record<string, Tone>> = {
  running: "good",
  installed: "good",
  incomplete: "danger",
  failed: "danger",
  refused: "danger",
  unmatched: "warning",
};

export function updateBlocks(words: Words, { pending, update, journal, percent }: Updater): PageBlock[] {
  const { say } = words;
  const describe = (changes: Record<string, string[]>): PageBlock[] => {
    const tables = Object.entries(changes)
      .filter(([, lines]) => lines.length > 0)
      .map(([name, lines]) => {
        const title = say(name === "global" ? "updates.host" : "updates.zone", { name, count: lines.length });
        return table(
          words,
          title,
          ["change"],
          lines.map((line) => ({ cells: [line] })),
        );
      });
    return tables.length > 0 ? tables : [note("good", say("updates.none"))];
  };
  const { state } = update.outcome;
  return [
    note("plain", say("updates.note")),
    ...blocksOf(pending.outcome, say("updates.checking"), describe),
    ...(state === "running"
      ? [{ kind: "progress", label: say("updates.running"), percent } as const]
      : blocksOf(update.outcome, "", (isChanged) => [note("good", say(isChanged ? "updates.done" : "updates.none"))])),
    ...(state === "idle" ? [] : [{ kind: "log", label: say("action.log"), lines: journal.lines } as const]),
  ];
}

export function zoneBlocks(words: Words, zones: readonly Zone[]): PageBlock[] {
  const title = words.say("zones.count", { count: zones.length });
  const rows = zones.map(({ name, state, zonepath, autoboot }): Row => {
    const tone = state === "installed" ? "plain" : (TONES[state] ?? "plain");
    return { cells: [name, zonepath, words.say(autoboot ? "yes" : "no")], badges: [{ text: state, tone }] };
  });
  return [rows.length === 0 ? note("plain", title) : table(words, title, ["name", "path", "autoboot"], rows)];
}

export function clientBlocks(words: Words, clients: readonly ClientStatus[]): PageBlock[] {
  const title = words.say("clients.count", { count: clients.length });
  const latest = clients.toSorted((a, b) => b.time.localeCompare(a.time)).slice(0, MOST_CLIENTS);
  const rows = latest
    .sort((a, b) => a.mac.localeCompare(b.mac))
    .map(({ mac, state, facts, manifest = "-", step, percent, time, message }): Row => {
      const progress = [step, percent !== undefined && `${percent}%`].filter(Boolean).join(" ") || "-";
      return {
        cells: [mac, manifest, progress, time && words.time(new Date(time))],
        badges: [{ text: state, tone: TONES[state] ?? "plain" }],
        detail: [facts?.ipv4, message].filter(Boolean).join(" · "),
        actions: [rowAction(words, "log", mac)],
      };
    });
  if (rows.length === 0) return [note("plain", title)];
  const more = clients.length > MOST_CLIENTS ? [note("plain", words.say("clients.more", { count: MOST_CLIENTS }))] : [];
  return [table(words, title, ["name", "manifest", "step", "heard", "actions"], rows), ...more];
}

import { InvalidArgumentError, Option } from "commander";
import { formatTable } from "../../base/display.js";
import { isNonEmpty, type NonEmpty } from "../../base/parse.js";
import { formatSize } from "../../base/size.js";
import { type CacheItem, InstallCache, totalBytes } from "../../install/cache.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";

interface PruneFlags {
  readonly all?: true;
  readonly maxSize?: number;
  readonly unusedDays?: number;
  readonly json?: true;
}

const DAY_MS = 86_400_000;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description("Look at or shrink the cache of finished steps and downloads.");
  parser.command("list").description("list what is in the cache").option("--json", "print it as JSON").action(list);
  parser
    .command("prune")
    .description("remove the least recently used, until the cache is under its cap")
    .option("--max-size <size>", "use this cap (default: GHARIAL_CACHE_SIZE, or 10G)", sizeArgument)
    .option("--unused-days <days>", "also remove what has not been used for this long", daysArgument)
    .addOption(new Option("--all", "remove all that no install is using").conflicts(["maxSize", "unusedDays"]))
    .option("--json", "print what was removed as JSON")
    .action(prune);
  await parse(parser, args);
  return 0;
};

function list({ json }: { json?: true }): void {
  const cache = new InstallCache();
  const items = cache.list();
  const bytes = totalBytes(items);
  const { maxBytes } = cache.steps;
  if (json) {
    printJson({ folder: cache.folder, bytes, maxBytes, items });
    return;
  }
  const steps = items.filter(({ kind }) => kind === "step").map((step) => row("step", step.name, [step]));
  const downloads = (["package", "lists"] as const).flatMap((kind) => {
    const group = items.filter((item) => item.kind === kind);
    const name = kind === "package" ? `${group.length} packages` : "package lists";
    return isNonEmpty(group) ? [row("download", name, group)] : [];
  });
  const heading = ["KIND", "NAME", "MANIFEST", "SIZE", "LAST USED"];
  if (items.length > 0) print(formatTable([heading, ...steps, ...downloads], [3]).join("\n"));
  print(`${cache.folder} holds ${formatSize(bytes)}, of at most ${formatSize(maxBytes)}.`);
}

async function prune({ all, maxSize, unusedDays, json }: PruneFlags): Promise<void> {
  const cache = new InstallCache();
  const maxBytes = all ? 0 : (maxSize ?? cache.steps.maxBytes);
  const unusedSince = unusedDays === undefined ? undefined : new Date(Date.now() - unusedDays * DAY_MS);
  const removed = await cache.prune({ maxBytes, unusedSince });
  const bytes = totalBytes(cache.list());
  const busy = bytes > maxBytes ? ", which an install is using" : "";
  if (json) printJson({ folder: cache.folder, bytes, removed });
  else print(`Removed ${formatSize(totalBytes(removed))}. ${cache.folder} now holds ${formatSize(bytes)}${busy}.`);
}

/** The most recently used comes first in `items`. */
function row(kind: string, name: string, items: NonEmpty<CacheItem>): string[] {
  const lastUsed = items[0].lastUsed.toLocaleString("sv").slice(0, 16);
  return [kind, name, items[0].manifest ?? "-", formatSize(totalBytes(items)), lastUsed];
}

function daysArgument(text: string): number {
  if (!/^\d{1,5}$/.test(text)) throw new InvalidArgumentError("Give a whole number of days.");
  return Number(text);
}

import type { BootEnvironment } from "../../../be/describe.js";
import type { PackageChange } from "../../../be/packages.js";
import { Task } from "../../../dialogue/task.js";
import type { PageBlock, Row } from "../../../dialogue/view.js";
import { type ChangedPath, countBeneath, type Entry, findFolder, summarize, toFolderTree } from "../folders.js";
import { action, blocksOf, moreBlocks, note, rowAction, table, type Words } from "../parts.js";
import { readDifference } from "../pool.js";
import type { Content, Context, Page } from "./page.js";

interface Comparison {
  readonly packages: readonly PackageChange[];
  readonly files: ChangedPath;
}

/** Folders are opened until the list is this long. */
const SUMMARY_ROWS = 100;
/** One folder can hold any number of files. */
const ROWS_AT_ONCE = 300;

export class ComparePage implements Page {
  readonly tab = "environments";
  readonly #comparison: Task<Comparison>;
  #limit = ROWS_AT_ONCE;

  /** Without `other`, it is compared with its parent. The top `folder` is the empty string. */
  constructor(
    private readonly context: Context,
    private readonly uuid: string,
    private other: string,
    private folder: string,
  ) {
    this.#comparison = new Task(context.redraw);
  }

  get address(): string {
    const parts = ["compare", this.uuid, this.other, ...this.folder.split("/").slice(1)];
    return parts.map(encodeURIComponent).join("/");
  }

  /** Choosing the other one stays on the page, and so keeps the focus. */
  get key(): string {
    return `compare ${this.uuid} ${this.folder}`;
  }

  refresh(): void {
    this.#compare(this.context.system.read());
  }

  compose(): Content {
    const { words, system } = this.context;
    const { say } = words;
    const { subject, others } = this.#candidates();
    const loading = say("loading");
    const describe = (): PageBlock[] => {
      if (!subject) return [note("warning", say("gone"))];
      if (others.length === 0) return [note("plain", say("compare.alone"))];
      // The values are names, since a search in a long list would match the digits of a uuid too.
      const options = others.map(({ name }) => ({ value: name, label: name }));
      const value = others.find(({ uuid }) => uuid === this.other)?.name ?? "";
      return [
        { kind: "choice", id: "other", label: say("compare.field"), value, options },
        ...blocksOf(this.#comparison.outcome, loading, (comparison) => this.#differenceBlocks(comparison)),
      ];
    };
    return {
      title: subject ? say("compare.title", { name: subject.name }) : say("action.compare"),
      blocks: blocksOf(system.reading.outcome, loading, describe),
      actions: [action(words, "back", "back"), ...(this.folder === "" ? [] : [action(words, "top")])],
    };
  }

  take(chosen: string): void {
    this.other = this.#candidates().others.find(({ name }) => name === chosen)?.uuid ?? "";
    this.#compare();
  }

  perform(verb: string, folder: string): void {
    this.#limit = ROWS_AT_ONCE + (verb === "more" ? this.#limit : 0);
    if (verb !== "more") this.folder = folder;
  }

  #candidates(): { subject: BootEnvironment | undefined; others: BootEnvironment[] } {
    const all = this.context.system.reading.value?.environments ?? [];
    return {
      subject: all.find(({ uuid }) => uuid === this.uuid),
      others: all.filter(({ uuid }) => uuid !== this.uuid),
    };
  }

  #compare(listed?: Promise<void>): void {
    this.#comparison.start(async (signal) => {
      await listed;
      const { subject, others } = this.#candidates();
      const chosen = others.find(({ uuid }) => uuid === this.other);
      this.other = (chosen ?? others.find(({ name }) => name === subject?.parent) ?? others[0])?.uuid ?? "";
      const { pool } = this.context.system;
      const { packages, files } = await pool.use((options) => readDifference(options, this.other, this.uuid), signal);
      return { packages, files: toFolderTree(files) };
    });
  }

  #differenceBlocks({ packages, files }: Comparison): PageBlock[] {
    const { words } = this.context;
    const { say } = words;
    const folder = findFolder(files, this.folder);
    const entries = folder ? summarize(folder, SUMMARY_ROWS) : [];
    const blocks: PageBlock[] = [];
    if (packages.length > 0 && this.folder === "") {
      const rows = packages.map(({ name, from, to }) => ({ cells: [name, from ?? "-", to ?? "-"] }));
      blocks.push(table(words, say("compare.packages", { count: rows.length }), ["name", "before", "after"], rows));
    }
    if (folder && entries.length > 0) {
      const count = countBeneath(folder) + (folder.change ? 1 : 0);
      const title = say(this.folder === "" ? "compare.files" : "compare.folder", { count, folder: this.folder });
      const shown = entries.slice(0, this.#limit);
      const hasSums = shown.some(({ isSum }) => isSum);
      const rows = shown.map((entry) => ({ ...(hasSums && { actions: [] }), ...fileRow(words, entry) }));
      blocks.push(table(words, title, hasSums ? ["path", "change", "actions"] : ["path", "change"], rows));
      blocks.push(...moreBlocks(words, rows.length, entries.length));
    }
    if (blocks.length > 0) return blocks;
    return [note("good", say(this.folder === "" ? "compare.same" : "compare.sameFolder", { folder: this.folder }))];
  }
}

function fileRow(words: Words, { node, isSum }: Entry): Row {
  const { say } = words;
  const { path, change, counts } = node;
  const own = change && say(`change.${change}`);
  if (!isSum) return { id: path, cells: [path || "/", own ?? ""] };
  const sums = (["added", "removed", "modified"] as const)
    .filter((kind) => counts[kind] > 0)
    .map((kind) => say("change.count", { count: counts[kind], change: say(`change.${kind}`) }));
  const inside = say("change.inside", { changes: words.list(sums) });
  return {
    id: path,
    cells: [`${path}/`, own ? `${own}; ${inside}` : inside],
    actions: [rowAction(words, "open", path)],
  };
}

// Finds out when each package's script ran, so that a file's change time tells which one wrote to it.
// dpkg's log has times only to the second. But the kernel stamps the log itself at each line, with the clock of all files.
import { type FSWatcher, statSync, watch } from "node:fs";
import { dirname } from "node:path";
import { hasAtLeast, splitOnce } from "../../../base/parse.js";
import type { Tree } from "../../../base/tree.js";
import { readRawText } from "../../../be/files.js";
import { debianName } from "../../../be/packages.js";
import { architectureOfSystem } from "../../../platform/index.js";
import type { Architecture } from "../../../platform/model.js";
import type { Period, Script, ScriptWatch } from "../manager.js";

const LOG = "/var/log/dpkg.log";

interface Sample {
  readonly size: number;
  readonly time: number;
}

/** A line, and the bounds of when it was written. */
interface Line {
  readonly words: readonly string[];
  readonly earliest: number;
  readonly latest: number;
}

export class DpkgLogWatch implements ScriptWatch {
  readonly #samples: Sample[];
  readonly #watcher: FSWatcher | undefined;

  constructor(private readonly system: Tree) {
    const file = system.resolve(LOG);
    const sizeOf = (): number => statSync(file, { throwIfNoEntry: false })?.size ?? 0;
    this.#samples = [{ size: sizeOf(), time: 0 }];
    try {
      this.#watcher = watch(dirname(file), { persistent: false }, () => this.#sample()).on("error", () => undefined);
    } catch {
      // Without inotify the periods are only wider.
    }
  }

  periods(): Period[] {
    this.#sample();
    return periodsOf(this.#lines(), architectureOfSystem(this.system));
  }

  [Symbol.dispose](): void {
    this.#watcher?.close();
  }

  #sample(): void {
    const stats = statSync(this.system.resolve(LOG), { throwIfNoEntry: false });
    if (stats && stats.size > (this.#samples.at(-1)?.size ?? 0))
      this.#samples.push({ size: stats.size, time: stats.mtimeMs });
  }

  #lines(): Line[] {
    const text = readRawText(this.system.root, LOG);
    return this.#samples.flatMap(({ size, time }, index) => {
      const previous = this.#samples[index - 1];
      const lines = previous ? text.slice(previous.size, size).split("\n").filter(Boolean) : [];
      return lines.map((line, at) => ({
        words: line.split(" ").slice(2),
        earliest: at === lines.length - 1 ? time : (previous?.time ?? 0),
        latest: time,
      }));
    });
  }
}

/** The script that each of dpkg's actions runs, and the state that it logs just before. */
const SCRIPTS = new Map<string, readonly [Script["name"], string]>([
  ["install", ["preinst", "half-installed"]],
  ["upgrade", ["preinst", "half-installed"]],
  ["configure", ["postinst", "half-configured"]],
  ["trigproc", ["postinst", "half-configured"]],
]);

function periodsOf(lines: readonly Line[], native: Architecture): Period[] {
  const starts = lines.flatMap(({ words }, index) => (words[0] === "status" ? [] : index));
  return starts.flatMap((start, index): Period[] => {
    const [first, ...rest] = lines.slice(start, starts[index + 1]);
    const to = rest.at(-1)?.latest;
    if (!first || to === undefined) return [];
    const whole = { from: first.latest, to };
    if (!hasAtLeast(first.words, 2)) return [whole];
    const [action, subject] = first.words;
    const [name, state] = SCRIPTS.get(action) ?? [];
    const opening = rest.find(({ words }) => words[1] === state && words[2] === subject);
    if (name === undefined || !opening) return [whole];
    const [packageName, architecture] = splitOnce(subject, ":");
    return [
      whole,
      { from: opening.earliest, to, script: { package: debianName(packageName, architecture, native), name } },
    ];
  });
}

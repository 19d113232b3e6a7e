import type { Action } from "../formats/action.js";
import { PythonRegex } from "../python/regex.js";
import { candidatePaths, DEBUG, normalPath } from "./file-dependency.js";

export const BYPASS = "pkg.depend.bypass-generate";

/** The values of `pkg.depend.bypass-generate`: files that nothing is to depend on. */
export class Bypass {
  readonly #patterns: readonly PythonRegex[];

  constructor(private readonly values: readonly string[]) {
    // A plain name stands for that file in any folder.
    const sources = values.filter(Boolean).map((value) => (/[*?/]/.test(value) ? value : `.*/${value}`));
    this.#patterns = sources.map((source) => new PythonRegex(source.endsWith("$") ? source : `${source}$`));
  }

  /** The file need not even be read. */
  get isTotal(): boolean {
    return this.values.some((value) => value === ".*" || value === "^.*$");
  }

  /** The dependency without the paths that match, or nothing if no path is left. Those paths go into `bypassed`. */
  apply(dependency: Action, bypassed: Set<string>): Action | undefined {
    const paths = candidatePaths(dependency);
    const matching = paths.filter((path) => this.#matches(path) || this.#matches(normalPath(path)));
    if (matching.length === 0) return dependency;
    for (const path of matching) bypassed.add(path);
    const left = paths.filter((path) => !matching.includes(path));
    if (left.length === 0) return undefined;
    return dependency.with({ [DEBUG.file]: undefined, [DEBUG.path]: undefined, [DEBUG.fullPath]: left });
  }

  /** A name such as `libstdc++.so.6` also counts as it is written. */
  #matches(path: string): boolean {
    const isNamed = this.values.some((value) => value === path || (!value.includes("/") && path.endsWith(`/${value}`)));
    return isNamed || this.#patterns.some((pattern) => pattern.match(path));
  }
}

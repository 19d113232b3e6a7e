import { readSync, statSync } from "node:fs";
import { join } from "node:path";
import { describeError, formatPlace, InputError, unlessMissing } from "../../base/errors.js";
import { withOpen } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { ensure, sortByCodePoint, unique } from "../collections.js";
import { Action, contentName, modeOf } from "../formats/action.js";
import { attributeValues, checkEach, type PlacedAction } from "../formats/manifest.js";
import {
  combinationsOf,
  declaredVariants,
  scopeOf,
  simplify,
  undeclaredTags,
  type Variants,
  variantTags,
} from "../formats/tags.js";
import { hardlinkTarget } from "../formats/validate.js";
import { PythonRegex } from "../python/regex.js";
import { isUnitPath, scriptNeeds, unitNeeds } from "./command-needs.js";
import { ELF_MAGIC, readElf } from "./elf.js";
import { elfNeeds, type LinkerOptions } from "./elf-needs.js";
import { candidatePaths, DEBUG, fileDependency, type Need, needOfPath, normalPath } from "./file-dependency.js";
import { PathIndex } from "./path-index.js";

const RUN_PATH = "pkg.depend.runpath";
const HEAD_BYTES = 1024;
const EXECUTABLE = 0o111;

export interface GenerateOptions extends LinkerOptions, Operation {
  /** Where to look for the files, in this order. */
  readonly folders: readonly string[];
  /** Keeps the dependencies that the package itself satisfies. */
  readonly internal: boolean;
}

export interface Generated {
  /** The dependencies, and a `set` action for what was bypassed. */
  readonly lines: readonly string[];
  /** The paths of the files that are of no kind that is analysed. */
  readonly unanalysed: readonly string[];
}

const BYPASS = "pkg.depend.bypass-generate";

/** Finds the files that a package's files need. */
export function generateDependencies(manifest: readonly PlacedAction[], options: GenerateOptions): Generated {
  const actions = manifest.map(({ action }) => action);
  const generator = new DependencyGenerator(actions, options);
  checkEach(manifest, (placed) => namingFiles(() => generator.examine(placed)));
  return generator.result();
}

/** A problem gets the place of its action, so the message must name the delivered file that has the problem. */
function namingFiles(examine: () => void): void {
  try {
    examine();
  } catch (error) {
    if (error instanceof InputError) throw new InputError(error.code, describeError(error), { hint: error.hint });
    if (error instanceof Error && "syscall" in error)
      throw new InputError("unreadable", `cannot read the file: ${error.message}`);
    throw error;
  }
}

class DependencyGenerator {
  readonly #declared: Variants;
  readonly #index = new PathIndex();
  readonly #packageRunPath: readonly string[];
  readonly #packageBypass: readonly string[];
  readonly #bypasses = new Map<string, Bypass>();
  readonly #dependencies: string[] = [];
  readonly #bypassed = new Set<string>();
  readonly #unanalysed: string[] = [];

  constructor(
    actions: readonly Action[],
    private readonly options: GenerateOptions,
  ) {
    this.#declared = declaredVariants(actions);
    this.#packageRunPath = attributeValues(actions, RUN_PATH);
    this.#packageBypass = attributeValues(actions, BYPASS);
    this.#index.add({ fmri: "", isInstalled: false }, actions);
  }

  examine({ action, place }: PlacedAction): void {
    const undeclared = undeclaredTags(action, this.#declared);
    if (undeclared.length > 0 && place)
      this.options.log?.warning(`${formatPlace(place)}: the package does not declare ${undeclared.join(" or ")}`);
    if (action.type === "hardlink")
      this.#add(action, fileDependency(needOfPath("hardlink", hardlinkTarget(action)), action.key));
    if (action.type !== "file") return;
    const file = this.#contentOf(action);
    const values = action.attributes.has(BYPASS) ? action.all(BYPASS) : this.#packageBypass;
    const bypass = ensure(this.#bypasses, JSON.stringify(values), () => new Bypass(values));
    if (bypass.isTotal) this.#bypassed.add(`${action.key}:.*`);
    for (const need of bypass.isTotal ? [] : this.#needsOf(action, file)) {
      const dependency = bypass.apply(fileDependency(need, action.key), this.#bypassed);
      if (dependency) this.#add(action, dependency);
    }
  }

  result(): Generated {
    const lines = sortByCodePoint(unique(this.#dependencies));
    const bypassed = sortByCodePoint([...this.#bypassed]);
    if (bypassed.length > 0) lines.push(Action.of("set", { name: DEBUG.bypassed, value: bypassed }).toString());
    return { lines, unanalysed: this.#unanalysed };
  }

  #contentOf(action: Action): string {
    const { folders } = this.options;
    const name = contentName(action);
    const file = folders
      .map((folder) => join(folder, name))
      .find((path) => unlessMissing(() => statSync(path))?.isFile());
    if (file !== undefined) return file;
    throw new InputError("no-such-file", `there is no file ${name} in ${folders.join(" or ")}`);
  }

  #needsOf(action: Action, file: string): Need[] {
    const head = readHead(file);
    const runPath = this.#runPathOf(action);
    if (head.startsWith(ELF_MAGIC)) return elfNeeds(readElf(file), action.key, { ...this.options, runPath });
    if (isUnitPath(action.key)) return unitNeeds(file, action.key);
    if (head.startsWith("#!") && isExecutable(action)) return scriptNeeds(head.split("\n", 1).join(), action.key);
    this.#unanalysed.push(action.key);
    return [];
  }

  #runPathOf(action: Action): readonly string[] {
    const [value, second] = action.attributes.has(RUN_PATH) ? action.all(RUN_PATH) : this.#packageRunPath;
    if (value === undefined) return this.options.runPath;
    const folders = value.split(":").filter(Boolean);
    if (folders.length > 0 && second === undefined) return folders;
    throw new InputError("bad-run-path", `${RUN_PATH} must be one list of folders, with colons between them`);
  }

  /** Adds the dependency for each combination of variants under which the package lacks the file. */
  #add(action: Action, dependency: Action): void {
    const paths = candidatePaths(dependency);
    const unmet = combinationsOf(scopeOf(action, this.#declared)).filter(
      (combination) =>
        this.options.internal || paths.every((path) => this.#index.routes(path, combination).length === 0),
    );
    const tagged = dependency.with(Object.fromEntries(variantTags(action)));
    for (const combination of simplify(unmet, this.#declared))
      this.#dependencies.push(tagged.with(Object.fromEntries(combination)).toString());
  }
}

function isExecutable(script: Action): boolean {
  const mode = script.attributes.has("mode") ? modeOf(script) : Number.NaN;
  if (!Number.isNaN(mode)) return (mode & EXECUTABLE) !== 0;
  throw new InputError("bad-action", `the script ${script.key} needs a mode, which says whether it is ever run`);
}

function readHead(file: string): string {
  const bytes = Buffer.alloc(HEAD_BYTES);
  const length = withOpen(file, "r", (fd) => readSync(fd, bytes));
  return bytes.toString("utf8", 0, length);
}

/** The values of `pkg.depend.bypass-generate`: files that nothing is to depend on. */
class Bypass {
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

import { formatPlace, InputError, type Place } from "../../base/errors.js";
import { ensure } from "../collections.js";
import { type Action, requireWritable } from "../formats/action.js";
import { placing } from "../formats/manifest.js";
import { leadingMacro, parseSourceAction } from "../formats/source-manifest.js";
import { LIMITS } from "../limits.js";
import type { InputFile } from "./read.js";
import { type Emitted, isForType, matchCriteria, mayMatch, type Outcome, type Rule } from "./rule.js";
import { listOf, type PackageAttributes, Subject } from "./subject.js";

/** What one action of the input gave rise to. */
interface Result {
  readonly emitted: Emitted[];
  /** Comments that say which rules changed what. */
  readonly trace: string[];
  emissions: number;
}

/** pkgmogrify's second pass: it puts each action through all the rules, and gathers the output. */
export class Mogrifier {
  /** The lines of the new manifest. */
  readonly output: string[] = [];
  /** What `print` rules said. */
  readonly printed: string[] = [];
  /** A line is emitted only once. */
  readonly #emitted = new Set<string>();
  readonly #rulesByType = new Map<string, readonly Rule[]>();

  constructor(
    private readonly rules: readonly Rule[],
    private readonly verbose: boolean = false,
  ) {}

  /** Each file is a package of its own. */
  add({ file, lines }: InputFile): void {
    const attributes: PackageAttributes = new Map();
    for (const { text, place } of lines) {
      if (text === "" || text.startsWith("#") || text.startsWith("<")) {
        this.output.push(text);
        continue;
      }
      const macro = leadingMacro(text);
      const action = placing(place, () => parseSourceAction(text.slice(macro.length)));
      if (action.type === "set")
        attributes.set(action.key, [...listOf(attributes.get(action.key)), ...action.all("value")]);
      this.#write(Subject.ofAction(action, attributes, place), macro);
    }
    if (attributes.has("pkg.fmri")) this.#write(Subject.ofPackage(attributes, { file }), "");
  }

  /** A macro that was not defined leads the action again, and all that it emitted. */
  #write(subject: Subject, macro: string): void {
    const result: Result = { emitted: [], trace: [], emissions: 0 };
    const kept = this.#transform(subject, result, 0);
    for (const comment of result.trace) this.output.push(comment);
    if (kept) this.output.push(macro + kept.toString());
    for (const emitted of result.emitted) {
      const line = macro + emitted.toString();
      if (!this.#emitted.has(line)) this.output.push(line);
      this.#emitted.add(line);
    }
  }

  /** Returns the action unless it is dropped. What it emits goes through all the rules too, and into `result`. */
  #transform(subject: Subject, result: Result, depth: number): Action | undefined {
    const { type } = subject;
    // "None" is the reference's word for no action.
    if (this.verbose) result.trace.push(`#  Action: ${type === "pkg" ? "None" : subject.toString()}`);
    const traced = result.trace.length;
    const emitted: Emitted[] = [];
    let isDropped = false;
    for (const rule of ensure(this.#rulesByType, type, () => this.rules.filter((one) => isForType(one, type)))) {
      if (!mayMatch(rule, subject)) continue;
      const outcome = apply(rule, subject);
      if (outcome === "quiet") continue;
      isDropped = outcome === "dropped";
      if (typeof outcome === "string") {
        if (this.verbose) result.trace.push(...describeChange(rule, isDropped ? "None" : subject.toString()));
      } else if ("printed" in outcome) {
        this.printed.push(outcome.printed);
      } else {
        if (depth >= LIMITS.mogrifyDepth || ++result.emissions > LIMITS.emitted) throw endlessEmission(rule.place);
        emitted.push(outcome.emitted);
      }
      if (isDropped) break;
    }
    for (const item of emitted) this.#emit(item, subject, result, depth + 1);
    // A heading with nothing under it goes again.
    if (this.verbose && result.trace.length === traced) result.trace.pop();
    return isDropped ? undefined : subject.toAction();
  }

  #emit(item: Emitted, { packageAttributes, place }: Subject, result: Result, depth: number): void {
    const position = result.emitted.length;
    const kept =
      typeof item === "string"
        ? item
        : this.#transform(Subject.ofAction(item, packageAttributes, place), result, depth);
    if (kept !== undefined) result.emitted.splice(position, 0, kept);
  }
}

function apply(rule: Rule, subject: Subject): Outcome {
  try {
    const groups = matchCriteria(rule, subject);
    if (!groups) return "quiet";
    const outcome = rule.operation(subject, groups);
    if (outcome === "changed" && subject.type !== "pkg") requireWritable(subject);
    return outcome;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    const message = `for the ${subject.type} action of ${formatPlace(subject.place)}, ${error.message}`;
    throw new InputError(error.code, message, { place: rule.place, hint: error.hint });
  }
}

function describeChange({ text, place }: Rule, result: string): string[] {
  return [`# Applied: ${text} (file ${place.file} line ${place.line ?? ""})`, `#  Result: ${result}`];
}

function endlessEmission(place: Place): InputError {
  return new InputError("bad-transform", "this rule emits actions without end", {
    place,
    hint: "What a rule emits goes through all the rules again, so it must not match that rule.",
  });
}

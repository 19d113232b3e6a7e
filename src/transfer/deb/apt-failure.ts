// Finds out why apt failed. Packages come from its status descriptor. For all else it has only the marks that start
// its errors and warnings. Their text is passed on, and never interpreted.
import { GharialError } from "../../base/errors.js";
import { isNonEmpty } from "../../base/parse.js";
import { ToolError } from "../../base/run.js";

interface PackageError {
  readonly name: string;
  /** dpkg's. */
  readonly message: string;
  /** The output that led up to it, down to dpkg's report. */
  readonly output: readonly string[];
}

const KEPT_LINES = 200;
const SHOWN_LINES = 20;
const MOST_DIAGNOSTICS = 3;
const MOST_OTHER_PACKAGES = 5;

/** The long forms are those of the `apt` command from version 3 on. */
const ERROR = /^(E|Error): /;
const WARNING = /^(W|Warning): /;
/** ` NAME : Depends: ...`, which the solver prints before an error that names no package. */
const BROKEN_PACKAGE = /^ \S+ : /;
/** apt and dpkg end each line that announces a step with dots. */
const STEP = /\.\.\.$/;
/** The line that names the package, and the line with the message. */
const DPKG_REPORT_LINES = 2;
const LINES_BEFORE_ERROR = 2;

/** What one run of apt has said. */
export class AptTranscript {
  readonly #lines: string[] = [];
  readonly #diagnostics: string[] = [];
  readonly #packageErrors = new Map<string, PackageError>();

  constructor(private readonly redact: (text: string) => string) {}

  addOutput(line: string): void {
    if (this.#lines.push(line) > KEPT_LINES) this.#lines.shift();
    if ([ERROR, WARNING, BROKEN_PACKAGE].some((mark) => mark.test(line))) this.#diagnostics.push(line);
  }

  /** `subject` is a package, or its file if it could not be unpacked. */
  addPackageError(subject: string, message: string): void {
    const name = subject.replace(/^.*\/(\d+-)?|_.*/g, "");
    if (this.#packageErrors.has(name)) return;
    // dpkg goes on with other packages while apt relays this, so its report need not be the last lines.
    const report = this.#lines.findLastIndex((line) => /^ \S/.test(line) && message.startsWith(line.trim()));
    const upToReport = report < 0 ? this.#lines : this.#lines.slice(0, report + 1);
    this.#packageErrors.set(name, { name, message, output: sinceLastStep(upToReport).slice(-SHOWN_LINES) });
  }

  toError(command: string, status: number): GharialError {
    const [first, ...others] = this.#packageErrors.values();
    const said = first?.output.join("\n") ?? this.#diagnosis() ?? this.#lines.slice(-SHOWN_LINES).join("\n");
    const failure = new ToolError(command, status, this.redact(said.trim()));
    if (!first) return failure;
    return new GharialError("package-failed", this.redact(describePackageErrors(first, others)), { cause: failure });
  }

  /** One line. A warning counts if it is about a source that an error names, as the one with gpgv's words is. */
  #diagnosis(): string | undefined {
    const errors = this.#diagnostics.filter((line) => ERROR.test(line));
    if (!isNonEmpty(errors)) return undefined;
    const sources = errors.flatMap((line) => /\b[a-z+]+:\/[^\s']+/.exec(line)?.[0] ?? []);
    const details = this.#diagnostics.filter(
      (line) => BROKEN_PACKAGE.test(line) || (WARNING.test(line) && sources.some((source) => line.includes(source))),
    );
    // If a hook or dpkg itself gives up, apt's error has only the status. Their own words come just before it.
    const before = this.#lines.slice(0, Math.max(0, this.#lines.indexOf(errors[0])));
    const lastWords = sinceLastStep(before).slice(-LINES_BEFORE_ERROR);
    const context = details.length > 0 ? details : lastWords.filter((line) => !WARNING.test(line));
    const all = [...withCount(errors, MOST_DIAGNOSTICS), ...withCount(context, MOST_DIAGNOSTICS)];
    return all.join(" ").replace(/\s+/g, " ");
  }
}

function describePackageErrors({ name, message, output }: PackageError, others: readonly PackageError[]): string {
  const scriptSaid = output.slice(0, -DPKG_REPORT_LINES).findLast((line) => /^\S/.test(line));
  const failed = others.map((other) => other.name);
  const names = withCount(failed, MOST_OTHER_PACKAGES);
  return [
    `the package ${name} failed: ${message.trim()}`,
    scriptSaid === undefined ? "" : `, after "${scriptSaid.trim()}"`,
    names.length > 0 ? `; these failed too: ${names.join(" ")}` : "",
  ].join("");
}

function sinceLastStep(lines: readonly string[]): string[] {
  return lines.slice(lines.findLastIndex((line) => STEP.test(line)) + 1);
}

function withCount(items: readonly string[], most: number): string[] {
  return items.length > most ? [...items.slice(0, most), `(and ${items.length - most} more)`] : [...items];
}

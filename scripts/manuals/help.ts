// Reads what the built commands say of themselves. The manual pages, the completions and the record of flags come from it.
import { execFileSync } from "node:child_process";
import { packagePath } from "../../src/base/package.js";

export type Term = readonly [term: string, meaning: string];

export interface Help {
  /** After `gharial`. */
  readonly words: readonly string[];
  readonly aliases: readonly string[];
  /** From the list that names it. */
  readonly summary: string;
  /** What follows the words. */
  readonly usage: string;
  readonly description: string;
  readonly operands: readonly Term[];
  readonly options: readonly Term[];
  readonly subcommands: readonly Help[];
}

export function readHelp(words: readonly string[] = [], summary: string = "", aliases: readonly string[] = []): Help {
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const text = execFileSync(process.execPath, [packagePath("dist/bin/gharial.js"), ...words, "--help"], {
    encoding: "utf8",
    env,
  });
  const [head = "", ...paragraphs] = text.trimEnd().split("\n\n");
  const [options, operands, subcommands, prose]: [Term[], Term[], Help[], string[]] = [[], [], [], []];
  for (const paragraph of paragraphs) {
    const terms = termsIn(paragraph);
    if (terms.length === 0) prose.push(paragraph.replace(/\s+/g, " "));
    for (const [term, meaning] of terms) {
      const [name = "", ...others] = (term.split(" ")[0] ?? "").split("|");
      if (term.startsWith("-")) options.push([term, meaning]);
      else if (paragraph.startsWith("Arguments:")) operands.push([term, meaning]);
      else if (name !== "help" && name !== "version") subcommands.push(readHelp([...words, name], meaning, others));
    }
  }
  const usage = head
    .split(/\s+/)
    .slice(2 + words.length)
    .join(" ");
  return { words, aliases, summary, usage, description: prose.join(" "), operands, options, subcommands };
}

/** The command and all below it. */
export function flatten(help: Help): Help[] {
  return [help, ...help.subcommands.flatMap(flatten)];
}

/** `-r, --root <pool>` has two. */
export function flagsOf([term]: Term): string[] {
  return term.match(/(?<=^|, )--?[\w?][\w-]*/g) ?? [];
}

export function takesValue([term]: Term): boolean {
  return /[^,] /.test(term);
}

function termsIn(paragraph: string): Term[] {
  const lines = paragraph.replace(/\n {5,}/g, "  ").match(/^ {2}\S.*/gm) ?? [];
  return lines.map((line) => {
    const [term = "", ...meaning] = line.trim().split(/ {2,}/);
    return [term, meaning.join(" ")];
  });
}

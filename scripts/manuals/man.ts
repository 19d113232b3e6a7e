import type { Help, Term } from "./help.js";

const STATUSES = "0 on success, 1 on failure, 2 for bad usage or a bad file, and 130 after an interruption.";
const PARTIAL = "3 if only a part was done";
const INTERRUPTED = "and 130 after an interruption.";
const BUG = "99 for a bug in Gharial";
const OF_PKG =
  "4 if there was nothing to do, 5 if the image is live, 6 for a licence that was not accepted, " +
  "7 if the image is locked, 8 if a service was too slow";
const OWN_STATUSES: readonly (readonly [RegExp, string])[] = [
  [/^pkg$/, solarisStatuses(PARTIAL, OF_PKG, BUG)],
  [/^pkgrepo$/, solarisStatuses(PARTIAL, "10 if diff found a difference", BUG)],
  [/^pkgdiff$/, `0 for no difference, 1 for a difference, 2 for bad usage, 3 on failure, ${BUG}, ${INTERRUPTED}`],
  [/^pkglint$/, `0 if no check found an error, 1 if one did, 2 for bad usage or a failure, ${BUG}, ${INTERRUPTED}`],
  [/^pkgfmt$/, `With -c or -d, 1 if a manifest is not in form. Otherwise ${solarisStatuses(BUG)}`],
  [/^pkgmogrify$/, `That of an exit rule that matched. Otherwise ${solarisStatuses(BUG)}`],
  [/^pkg/, solarisStatuses(BUG)],
  [/^zlogin$/, `That of the command in the zone. Otherwise ${solarisStatuses()}`],
  [/^(zone|distro_const)/, solarisStatuses()],
];

/** Solaris's commands take a bad file for a failure like any other. */
function solarisStatuses(...more: readonly string[]): string {
  return ["0 on success", "1 on failure", "2 for bad usage", ...more, INTERRUPTED].join(", ");
}

/** A command that is a program of its own has a page under its own name, and any other as `gharial-NAME`. */
export function manualPages(root: Help, programs: readonly string[]): Map<string, string> {
  const wordsOf = ({ words }: Help): readonly string[] =>
    programs.includes(words[0] ?? "") ? words : ["gharial", ...words];
  const pageOf = (help: Help): string => wordsOf(help).join("-");
  const synopsis = (help: Help): string => `.B ${escape(wordsOf(help).join(" "))}\n${escape(help.usage)}`;
  const page = (help: Help, summary: string, body: readonly string[]): [string, string] => {
    const name = pageOf(help);
    const lines = [
      ...[`.TH ${escape(name.toUpperCase())} 8 "" Gharial "System administration"`, ".nh", ".ad l"],
      ...[
        ".SH NAME",
        `${escape(name)} \\- ${escape(summary)}`,
        ".SH SYNOPSIS",
        synopsis(help),
        ".SH DESCRIPTION",
        escape(help.description),
      ],
      ...body,
      ...[".SH EXIT STATUS", OWN_STATUSES.find(([names]) => names.test(name))?.[1] ?? STATUSES],
      ...[
        ".SH SEE ALSO",
        ...(help === root ? [] : [".BR gharial (8)", ".PP"]),
        "The manual is in /usr/share/doc/gharial, or in the folder docs of the npm package.",
      ],
    ];
    return [`${name}.8`, `${lines.filter((line) => line !== "").join("\n")}\n`];
  };
  const describe = (help: Help): string[] => [
    ...[
      `.SS ${escape([help.words.at(-1), ...help.aliases].join(", "))}`,
      synopsis(help),
      ".PP",
      escape(sentence(help.description)),
    ],
    ...list(help.options),
  ];
  return new Map([
    page(root, "build, install and update systems that cannot be stranded", [
      ".SH COMMANDS",
      ...list(root.subcommands.map((one) => [`${pageOf(one)}(8)`, one.summary])),
    ]),
    ...root.subcommands.map((help) => {
      const sections = [
        ["OPERANDS", list(help.operands)],
        ["OPTIONS", list(help.options)],
        ["SUBCOMMANDS", help.subcommands.flatMap(describe)],
      ] as const;
      return page(
        help,
        help.summary,
        sections.flatMap(([title, lines]) => (lines.length > 0 ? [`.SH ${title}`, ...lines] : [])),
      );
    }),
  ]);
}

function list(terms: readonly Term[]): string[] {
  return terms
    .filter(([term, meaning]) => meaning !== "" && !term.endsWith("--help"))
    .flatMap(([term, meaning]) => [".TP", `\\fB${escape(term)}\\fR`, escape(sentence(meaning))]);
}

function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

function escape(text: string): string {
  return text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replaceAll("~", "\\(ti")
    .replace(/`(.*?)`/g, "\\fB$1\\fR")
    .replace(/^[.']/, "\\&$&");
}

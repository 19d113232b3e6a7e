// The programs that systemd units and scripts start, and the units that other units need.
import { posix } from "node:path";
import { InputError, type Place } from "../../base/errors.js";
import { matchGroups, requireGroups, split } from "../../base/parse.js";
import { readTextFile } from "../../base/text.js";
import { LIMITS } from "../limits.js";
import { type Need, needOfProgram, normalPath } from "./file-dependency.js";

const UNIT_ROOTS = ["etc", "lib", "usr/lib", "usr/local/lib"] as const;
const UNIT_TYPES = "service|socket|timer|path|target|mount|automount|swap|slice";
/** A unit, or a drop-in for one. */
const UNIT_PATH = new RegExp(
  `^(?:${UNIT_ROOTS.join("|")})/systemd/(system|user)/([^/]+)\\.(${UNIT_TYPES})(\\.d/[^/]+\\.conf)?$`,
);
/** systemd and its generators make up units of the other types, so those need no file. */
const DELIVERED_UNIT = /^([^%@]+)(@.*)?\.(service|socket|timer|path|target)$/;
const HARD_DEPENDENCIES: readonly string[] = ["Unit.Requires", "Unit.Requisite", "Unit.BindsTo"];
const COMMAND = /^(Service|Socket)\.Exec(Condition|Start|StartPre|StartPost|Reload|Stop|StopPre|StopPost)$/;
/** The setting that names what a unit of each type starts. */
const ACTIVATED: Readonly<Record<string, string>> = {
  socket: "Socket.Service",
  timer: "Timer.Unit",
  path: "Path.Unit",
};

const TRUE = /^(1|yes|true|on)$/i;

interface Setting {
  readonly value: string;
  readonly place: Place;
}

/** All the assignments to each `Section.Key`. */
type Settings = ReadonlyMap<string, readonly Setting[]>;

interface Command {
  /** The characters before the program, such as the `+` that lifts the unit's restrictions. */
  readonly prefixes: string;
  readonly program: string;
}

const ENV_OPTIONS_WITH_VALUE: readonly string[] = ["-u", "--unset", "-C", "--chdir"];

/** A word of a command line, as systemd and `env -S` read it. Quotes may open anywhere in a word. */
const WORD = /(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\\.|[^\s"'\\])+/g;
const QUOTED_OR_BARE = /"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|((?:\\.|[^"'\\])+)/g;
const ESCAPE = /\\(?:x([\da-f]{2})|([0-3][0-7]{2})|(.))/gi;
const LETTERS: Readonly<Record<string, string>> = { s: " ", t: "\t", n: "\n" };

export function isUnitPath(path: string): boolean {
  return UNIT_PATH.test(path);
}

/** The units and programs that the systemd unit at `path` cannot start without. Its content is in `file`. */
export function unitNeeds(file: string, path: string): Need[] {
  const [manager, stem, type, dropIn] = requireGroups(path, UNIT_PATH, 3, "the path of a unit");
  const settings = readUnit(file);
  const required = HARD_DEPENDENCIES.flatMap((key) => valuesOf(settings, key)).flatMap((value) => value.split(/\s+/));
  const units = [...required, ...activatedUnits(settings, stem, type, dropIn !== undefined)];
  const folders = UNIT_ROOTS.map((root) => `${root}/systemd/${manager}`);
  return [
    ...units.map(unitFileNames).flatMap((names): Need[] => (names ? [{ type: "systemd", names, folders }] : [])),
    ...[...settings.keys()].filter((key) => COMMAND.test(key)).flatMap((key) => programNeeds(settings, key)),
  ];
}

function valuesOf(settings: Settings, key: string): string[] {
  return settings.get(key)?.map(({ value }) => value) ?? [];
}

function isTrue(settings: Settings, key: string): boolean {
  return TRUE.test(valuesOf(settings, key).at(-1) ?? "false");
}

function activatedUnits(settings: Settings, stem: string, type: string, isDropIn: boolean): string[] {
  const key = ACTIVATED[type];
  if (key === undefined) return [];
  const named = valuesOf(settings, key).at(-1);
  if (named !== undefined || isDropIn) return named === undefined ? [] : [named];
  const startsInstances = isTrue(settings, "Socket.Accept");
  return [startsInstances ? `${stem.replace(/@.*/, "")}@.service` : `${stem}.service`];
}

/** An instance comes from its own file or from its template. */
function unitFileNames(unit: string): string[] | undefined {
  const [, name, instance, type] = DELIVERED_UNIT.exec(unit) ?? [];
  if (name === undefined || type === undefined) return undefined;
  if (instance === undefined) return [unit];
  const template = `${name}@.${type}`;
  return instance.includes("%") ? [template] : [unit, template];
}

/** A program that runs in a root of the unit's own is not the file that a package has at that path. */
function programNeeds(settings: Settings, key: string): Need[] {
  const section = key.slice(0, key.indexOf("."));
  const hasRoot = settings.has(`${section}.RootDirectory`) || settings.has(`${section}.RootImage`);
  const runsInRoot = hasRoot && (key === "Service.ExecStart" || !isTrue(settings, `${section}.RootDirectoryStartOnly`));
  const searchPath = valuesOf(settings, `${section}.ExecSearchPath`).flatMap((value) => value.split(":"));
  const folders = searchPath.length > 0 ? searchPath.map((folder) => normalPath(folder)) : undefined;
  return (settings.get(key) ?? [])
    .flatMap(commandsOf)
    .filter(({ prefixes }) => !runsInRoot || prefixes.includes("+"))
    .map(({ program }) => needOfProgram("systemd", program, folders));
}

/** A lone semicolon starts another command. One that may fail, or is known only at run time, is left out. */
function commandsOf({ value: line, place }: Setting): Command[] {
  const firstWords = wordsIn(line).filter((word, index, words) => word !== ";" && (words[index - 1] ?? ";") === ";");
  const commands = firstWords.flatMap((word) => {
    const [prefixes, program] = matchGroups(unquote(word), /^([-@:+!|]*)(.*)$/, 2) ?? [];
    if (prefixes === undefined || program === undefined) return [];
    return prefixes.includes("-") || /^$|[%$]/.test(program) ? [] : [{ prefixes, program }];
  });
  if (commands.length > 0 && hasOpenQuote(line)) throw new InputError("bad-unit", "a quote is not closed", { place });
  const relative = commands.find(({ program }) => program.indexOf("/") > 0);
  if (relative)
    throw new InputError("bad-unit", `${relative.program} must be an absolute path or a plain name`, { place });
  return commands;
}

function readUnit(file: string): Settings {
  const settings = new Map<string, Setting[]>();
  let section = "";
  let pending = "";
  for (const [index, physical] of `${readTextFile(file, LIMITS.document).text}\n`.split("\n").entries()) {
    if (/^\s*[#;]/.test(physical)) continue;
    const line = pending + physical.trim();
    pending = line.endsWith("\\") ? `${line.slice(0, -1)} ` : "";
    if (pending !== "" || line === "") continue;
    const place = { file, line: index + 1 };
    if (line.startsWith("[")) {
      if (!line.endsWith("]")) throw new InputError("bad-unit", "the section's name lacks its ]", { place });
      section = line.slice(1, -1);
      continue;
    }
    // As for systemd, a line that assigns nothing is passed over, and an empty value clears the earlier ones.
    const assignment = matchGroups(line.trim(), /^(\w+)\s*=\s*(.*)$/, 2);
    if (!assignment) continue;
    const [name, value] = assignment;
    const key = `${section}.${name}`;
    const earlier = settings.get(key) ?? [];
    if (value !== "") settings.set(key, [...earlier, { value, place }]);
    else if (!HARD_DEPENDENCIES.includes(key)) settings.delete(key);
  }
  return settings;
}

/** The interpreter that the `#!` line of the script at `path` names. With `env`, also the program that it starts. */
export function scriptNeeds(firstLine: string, path: string): Need[] {
  if (firstLine.endsWith("\r")) {
    throw new InputError("bad-script", `the #! line of ${path} ends in CRLF, so the script cannot start`, {
      hint: "Save the script with Unix line ends.",
    });
  }
  const [interpreter, ...words] = split(firstLine.slice("#!".length).trim(), /\s+/);
  if (!interpreter.startsWith("/"))
    throw new InputError("bad-script", `the interpreter of ${path} must be an absolute path, not "${interpreter}"`);
  const started = posix.basename(interpreter) === "env" ? programOfEnv(words) : undefined;
  return [interpreter, ...(started === undefined ? [] : [started])].map((program) => needOfProgram("script", program));
}

function programOfEnv(words: readonly string[]): string | undefined {
  const plain = wordsIn(words.join(" ")).map((word) => unquote(word).replace(/^(-S|--split-string=)(?=.)/, ""));
  const isValue = (index: number): boolean => ENV_OPTIONS_WITH_VALUE.some((option) => option === plain[index - 1]);
  return plain.find((word, index) => !/^-|=/.test(word) && !isValue(index));
}

/** The words keep their quotes and backslashes. */
function wordsIn(line: string): string[] {
  return line.match(WORD) ?? [];
}

function hasOpenQuote(line: string): boolean {
  return /["']/.test(line.replace(WORD, ""));
}

function unquote(word: string): string {
  const pieces = [...word.matchAll(QUOTED_OR_BARE)].map(([, double, single, bare]) => double ?? single ?? bare);
  return pieces.join("").replace(ESCAPE, (_, hex?: string, octal?: string, letter: string = "") => {
    if (hex !== undefined) return String.fromCharCode(Number.parseInt(hex, 16));
    if (octal !== undefined) return String.fromCharCode(Number.parseInt(octal, 8));
    return LETTERS[letter] ?? letter;
  });
}

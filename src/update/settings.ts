import { existsSync } from "node:fs";
import { InputError, throwProblems } from "../base/errors.js";
import { splitOnce } from "../base/parse.js";
import { KiB } from "../base/size.js";
import { didYouMean } from "../base/suggest.js";
import { readConfiguration, readTextFile } from "../base/text.js";
import { Tree } from "../base/tree.js";
import type { EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";

export interface UpdateSettings {
  /** Seconds that a trial boot may take. */
  readonly deadline: number;
  /** A unit that newly fails does not end the trial, unless `boot-complete.target` requires it. */
  readonly allowFailedUnits: boolean;
  /** How many boot environments of policy `auto` are kept. */
  readonly keep: number;
  /** What follows an automatic update. */
  readonly reboot: "no" | "yes" | "fast";
  readonly aptBackup: boolean;
  /** Seconds that a trial waits for an address, a route or a port before it gives up. */
  readonly patience: number;
  /** Seconds for which no service may crash before a trial passes. */
  readonly settle: number;
  /** Services that listen to the outside start only once the machine can be reached. */
  readonly holdServices: boolean;
  readonly checkAddresses: boolean;
  readonly checkRoute: boolean;
  readonly checkSsh: boolean;
  readonly checkPorts: boolean;
  readonly checkCrashLoops: boolean;
}

/** The checks of a trial that compare it with the system before, and the setting that switches each off. */
export const CHECK_SETTINGS = {
  addresses: "checkAddresses",
  route: "checkRoute",
  ssh: "checkSsh",
  ports: "checkPorts",
  "crash-loops": "checkCrashLoops",
} as const;

export type CheckName = keyof typeof CHECK_SETTINGS;
export const CHECK_NAMES = Object.keys(CHECK_SETTINGS) as CheckName[];

export const SETTINGS_FILE = "/etc/gharial/update.conf";
export const DEADLINE_RANGE = { least: 30, most: 86_400 };

export const DEFAULT_SETTINGS: UpdateSettings = {
  deadline: 600,
  allowFailedUnits: false,
  keep: 3,
  reboot: "no",
  aptBackup: false,
  patience: 90,
  settle: 10,
  holdServices: true,
  checkAddresses: true,
  checkRoute: true,
  checkSsh: true,
  checkPorts: true,
  checkCrashLoops: true,
};
const MAX_SIZE = 64 * KiB;

interface Key {
  readonly field?: keyof UpdateSettings;
  readonly expected: string;
  readonly read: (text: string) => unknown;
}

const TRUTH = new Map(
  Object.entries({ yes: true, true: true, on: true, 1: true, no: false, false: false, off: false, 0: false }),
);

const KEYS = new Map<string, Key>([
  ["VERSION", { expected: "1, since a later format needs a later Gharial", read: (text) => text === "1" || undefined }],
  ["DEADLINE", wholeNumber("deadline", DEADLINE_RANGE.least, DEADLINE_RANGE.most)],
  ["ALLOW_FAILED_UNITS", yesOrNo("allowFailedUnits")],
  ["KEEP", wholeNumber("keep", 1, 10_000)],
  ["REBOOT", { field: "reboot", expected: "no, yes or fast", read: readReboot }],
  ["APT_BACKUP", yesOrNo("aptBackup")],
  ["PATIENCE", wholeNumber("patience", 1, DEADLINE_RANGE.most)],
  ["SETTLE", wholeNumber("settle", 0, DEADLINE_RANGE.most)],
  ["HOLD_SERVICES", yesOrNo("holdServices")],
  ["CHECK_ADDRESSES", yesOrNo("checkAddresses")],
  ["CHECK_ROUTE", yesOrNo("checkRoute")],
  ["CHECK_SSH", yesOrNo("checkSsh")],
  ["CHECK_PORTS", yesOrNo("checkPorts")],
  ["CHECK_CRASH_LOOPS", yesOrNo("checkCrashLoops")],
]);

export function checkDeadline(seconds: number): number {
  const { least, most } = DEADLINE_RANGE;
  if (Number.isInteger(seconds) && seconds >= least && seconds <= most) return seconds;
  throw new InputError("bad-deadline", `the deadline must be ${least} to ${most} seconds, not ${seconds}`);
}

/** Those of the system that is to be updated, which need not be the one that runs. */
export async function settingsOf(system: System, list: EnvironmentList): Promise<UpdateSettings> {
  if (list.running) return readSettings();
  await using files = await system.pool.open(list.current.dataset);
  const file = readConfiguration(new Tree(files.root), SETTINGS_FILE, MAX_SIZE);
  return file ? parseSettings(file.text, SETTINGS_FILE) : DEFAULT_SETTINGS;
}

export function readSettings(file: string = SETTINGS_FILE, shownAs: string = file): UpdateSettings {
  return existsSync(file) ? parseSettings(readTextFile(file, MAX_SIZE, shownAs).text, shownAs) : DEFAULT_SETTINGS;
}

/** Lines of `KEY=value` in either case, with comments after `#`. */
export function parseSettings(text: string, file: string): UpdateSettings {
  const settings: Record<string, unknown> = {};
  const problems: InputError[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    const statement = splitOnce(line, "#")[0].trim();
    if (statement === "") continue;
    const complain = (message: string, hint?: string): void => {
      problems.push(new InputError("bad-setting", message, { place: { file, line: index + 1 }, hint }));
    };
    const at = statement.indexOf("=");
    const name = statement.slice(0, at).trim().toUpperCase();
    const given = statement
      .slice(at + 1)
      .trim()
      .replace(/^(["'])(.*)\1$/, "$2");
    const key = KEYS.get(name);
    const value = key?.read(given.toLowerCase());
    if (at < 0) complain("this line is not of the form KEY=value");
    else if (!key) complain(`there is no setting ${name}`, didYouMean(name, KEYS.keys()));
    else if (value === undefined) complain(`${name} must be ${key.expected}, not "${given}"`);
    else if (key.field) settings[key.field] = value;
  }
  throwProblems(problems);
  return { ...DEFAULT_SETTINGS, ...settings };
}

function wholeNumber(field: keyof UpdateSettings, least: number, most: number): Key {
  const read = (text: string): number | undefined =>
    /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined;
  return { field, expected: `a number from ${least} to ${most}`, read };
}

function yesOrNo(field: keyof UpdateSettings): Key {
  return { field, expected: "yes or no", read: (text) => TRUTH.get(text) };
}

function readReboot(text: string): UpdateSettings["reboot"] | undefined {
  if (!TRUTH.has(text)) return text === "fast" ? text : undefined;
  return TRUTH.get(text) ? "yes" : "no";
}

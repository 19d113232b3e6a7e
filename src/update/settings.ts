import { existsSync } from "node:fs";
import { InputError, throwProblems } from "../base/errors.js";
import { splitOnce } from "../base/parse.js";
import { KiB } from "../base/size.js";
import { didYouMean } from "../base/suggest.js";
import { readConfiguration, readTextFile } from "../base/text.js";
import { Tree } from "../base/tree.js";
import type { EnvironmentList } from "../be/list.js";
import type { System } from "../be/system.js";

export const SETTINGS_FILE = "/etc/gharial/update.conf";
export const DEADLINE_RANGE = { least: 30, most: 86_400 };
const MAX_SIZE = 64 * KiB;

const TRUTH = new Map(
  Object.entries({ yes: true, true: true, on: true, 1: true, no: false, false: false, off: false, 0: false }),
);

interface Setting<T> {
  /** Its name in the file. */
  readonly key: string;
  readonly byDefault: T;
  readonly expected: string;
  readonly read: (text: string) => T | undefined;
}

const SETTINGS = {
  /** Seconds that a trial boot may take. */
  deadline: wholeNumber("DEADLINE", 600, DEADLINE_RANGE),
  /** A unit that newly fails does not end the trial, unless `boot-complete.target` requires it. */
  allowFailedUnits: yesOrNo("ALLOW_FAILED_UNITS", false),
  /** How many boot environments of policy `auto` are kept. */
  keep: wholeNumber("KEEP", 3, { least: 1, most: 10_000 }),
  /** What follows an automatic update. */
  reboot: { key: "REBOOT", byDefault: "no", expected: "no, yes or fast", read: readReboot },
  aptBackup: yesOrNo("APT_BACKUP", false),
  /** Seconds that a trial waits for an address, a route or a port before it gives up. */
  patience: wholeNumber("PATIENCE", 90, { ...DEADLINE_RANGE, least: 1 }),
  /** Seconds for which no service may crash before a trial passes. */
  settle: wholeNumber("SETTLE", 10, { ...DEADLINE_RANGE, least: 0 }),
  /** Services that listen to the outside start only once the machine can be reached. */
  holdServices: yesOrNo("HOLD_SERVICES", true),
  checkAddresses: yesOrNo("CHECK_ADDRESSES", true),
  checkRoute: yesOrNo("CHECK_ROUTE", true),
  checkSsh: yesOrNo("CHECK_SSH", true),
  checkPorts: yesOrNo("CHECK_PORTS", true),
  checkCrashLoops: yesOrNo("CHECK_CRASH_LOOPS", true),
};

export type UpdateSettings = {
  readonly [Field in keyof typeof SETTINGS]: NonNullable<ReturnType<(typeof SETTINGS)[Field]["read"]>>;
};

export const DEFAULT_SETTINGS = Object.fromEntries(
  Object.entries(SETTINGS).map(([field, { byDefault }]) => [field, byDefault]),
) as UpdateSettings;

const KEYS = new Map<string, Pick<Setting<unknown>, "expected" | "read"> & { readonly field?: string }>([
  ["VERSION", { expected: "1, since a later format needs a later Gharial", read: (text) => text === "1" || undefined }],
  ...Object.entries(SETTINGS).map(([field, setting]) => [setting.key, { ...setting, field }] as const),
]);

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
    const [written, rest] = splitOnce(statement, "=");
    if (rest === undefined) {
      complain("this line is not of the form KEY=value");
      continue;
    }
    const name = written.trim().toUpperCase();
    const given = rest.trim().replace(/^(["'])(.*)\1$/, "$2");
    const key = KEYS.get(name);
    const value = key?.read(given.toLowerCase());
    if (!key) complain(`there is no setting ${name}`, didYouMean(name, KEYS.keys()));
    else if (value === undefined) complain(`${name} must be ${key.expected}, not "${given}"`);
    else if (key.field) settings[key.field] = value;
  }
  throwProblems(problems);
  return { ...DEFAULT_SETTINGS, ...settings };
}

function wholeNumber(key: string, byDefault: number, { least, most }: typeof DEADLINE_RANGE): Setting<number> {
  const read = (text: string): number | undefined =>
    /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined;
  return { key, byDefault, expected: `a number from ${least} to ${most}`, read };
}

function yesOrNo(key: string, byDefault: boolean): Setting<boolean> {
  return { key, byDefault, expected: "yes or no", read: (text) => TRUTH.get(text) };
}

function readReboot(text: string): "no" | "yes" | "fast" | undefined {
  if (!TRUTH.has(text)) return text === "fast" ? text : undefined;
  return TRUTH.get(text) ? "yes" : "no";
}

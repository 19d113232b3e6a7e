import { isatty } from "node:tty";
import { formatTable } from "../../base/display.js";
import { GharialError, InputError } from "../../base/errors.js";
import { hasWildcard } from "../../base/glob.js";
import { type NonEmpty, required, split } from "../../base/parse.js";
import type { BootEnvironment } from "../../be/describe.js";
import { inheritedEnvironment } from "../../be/enter.js";
import { BootEnvironments } from "../../be/environments.js";
import { parseFmri } from "../../be/names.js";
import { ZoneEnvironments } from "../../zone/environments.js";
import type { CommandContext } from "../command.js";
import { print, printJson } from "../output.js";
import { systemAccess } from "../pool-access.js";
import { reportError } from "../report.js";
import { confirm, FILE_SIGNS, packageRows, splitAssignment } from "./shared.js";

/** What the host's boot environments and those of zones have in common. */
export type BeadmTarget = Pick<BootEnvironments, keyof ZoneEnvironments | "deactivateOnce" | "setPolicy" | "mountedAt">;

export interface Session {
  readonly bes: BeadmTarget;
  /** What `-r` named. */
  readonly pool?: string;
  readonly context: CommandContext;
}

/** One subcommand. It may return an exit status. */
export type Action<Options = object, Operands = readonly string[]> = (
  session: Session,
  operands: Operands,
  options: Options,
) => Promise<number | undefined> | Promise<void>;

/** A subcommand whose first operand is a name that must be given. */
export type NamedAction<Options = object> = Action<Options, NonEmpty<string>>;

const STDIN = 0;
const STDOUT = 1;

interface CreateFlags {
  readonly a?: boolean;
  readonly t?: boolean;
  readonly d?: string;
  readonly e?: string;
  readonly o?: readonly string[];
  readonly p?: string;
}

export const create: NamedAction<CreateFlags> = async ({ bes, context }, [name], { a, t, d, e, o, p }) => {
  if (name.includes("@")) {
    if ([a, t, d, e, o, p].some((flag) => flag !== undefined)) throw usage("a snapshot takes no options");
    await bes.snapshot(name);
  } else {
    const properties = Object.fromEntries((o ?? []).map(splitAssignment));
    const options = { activate: t ? ("once" as const) : a, description: d, from: e, properties };
    await using other = await openOtherPool({ bes, context }, p ?? parseFmri(name).pool);
    await (other && bes instanceof BootEnvironments ? bes.copyTo(other, name, options) : bes.create(name, options));
  }
  print("Created successfully");
};

/** Nothing, if `spec` is the pool that is open already. */
export async function openOtherPool(
  { bes, context }: Session,
  spec: string | undefined,
): Promise<BootEnvironments | undefined> {
  if (spec === undefined) return undefined;
  if (!(bes instanceof BootEnvironments)) throw usage("a zone's boot environment stays in its pool");
  if (spec === bes.poolName) return undefined;
  const other = await BootEnvironments.open({ pool: spec, ...systemAccess(context) });
  // A copy of an image has the same uuids, but other devices.
  if ((await other.menu()).bootPool.device !== (await bes.menu()).bootPool.device) return other;
  await other[Symbol.asyncDispose]();
  return undefined;
}

export const activate: Action<{ t?: boolean; T?: boolean }> = async ({ bes }, [name], { t, T }) => {
  if (T) await bes.deactivateOnce(name);
  else if (name === undefined) throw usage("name the boot environment to activate");
  else await bes.activate(name, { once: t });
  print(T ? "Temporary activation removed" : "Activated successfully");
};

/** If one boot environment cannot be destroyed, the others are destroyed all the same. */
export const destroy: Action<{ f?: boolean; F?: boolean; o?: boolean; O?: boolean }> = async (
  { bes, context },
  texts,
  flags,
) => {
  if (!flags.O && texts.length === 0) throw usage("name the boot environments to destroy");
  const doomed = flags.O ? await orphans(bes, texts) : await expand(bes, texts);
  const names = [...doomed.keys()];
  if (names.length === 0) {
    print("There is no orphan");
    return;
  }
  const warnings = [...doomed].flatMap(([name, { once }]) =>
    once && !name.includes("@") ? `${name} is set to boot next. ` : [],
  );
  const question = `${warnings.join("")}Destroy ${names.join(", ")}? This cannot be undone.`;
  if (!flags.F && !(await confirm(question, "-F", context))) {
    print("Nothing was destroyed");
    return;
  }
  const kept: string[] = [];
  for (const [name, { uuid }] of doomed) {
    context.signal.throwIfAborted();
    try {
      await bes.destroy(name, { force: flags.f, origin: flags.o, expected: { uuid } });
    } catch (error) {
      if (names.length === 1) throw error;
      reportError(error, context);
      kept.push(name);
    }
  }
  if (kept.length > 0) {
    throw new GharialError("not-destroyed", `${kept.length} of ${names.length} are left: ${kept.join(", ")}`);
  }
  print("Destroyed successfully");
};

/** What is to be destroyed, by name. A snapshot has its boot environment as the value. */
type Doomed = Map<string, BootEnvironment>;

async function orphans(bes: BeadmTarget, patterns: readonly string[]): Promise<Doomed> {
  const found = await bes.list({ names: patterns.length > 0 ? patterns : undefined });
  return new Map(found.filter((be) => "parentFmri" in be && be.parentFmri === null).map((be) => [be.name, be]));
}

/** Fails if any name is unknown, so that a slip stops the command before it has done anything. */
async function expand(bes: BeadmTarget, texts: readonly string[]): Promise<Doomed> {
  const names: Doomed = new Map();
  for (const text of texts) {
    const [owner, snapshot] = split(text, "@");
    if (snapshot !== undefined && hasWildcard(text)) throw usage("a snapshot cannot be named by a pattern");
    for (const environment of await bes.list({ names: [owner] })) {
      const { name, snapshots } = environment;
      const wanted = name + text.slice(owner.length);
      if (snapshot !== undefined && !snapshots.some((known) => known.name === wanted)) {
        throw new GharialError("no-such-snapshot", `there is no snapshot "${wanted}"`);
      }
      names.set(wanted, environment);
    }
  }
  // A snapshot goes with its boot environment.
  return new Map([...names].filter(([name, owner]) => name === owner.name || !names.has(owner.name)));
}

export const mount: NamedAction<{ b?: boolean; s?: string }> = async ({ bes }, [name, mountpoint], { b, s }) => {
  print(`Mounted successfully on: '${await bes.mount(name, { mountpoint, bootPool: b, readOnly: s === "ro" })}'`);
};

export const unmount: NamedAction<{ f?: boolean }> = async ({ bes }, [text], { f }) => {
  const name = text.startsWith("/") ? (await bes.mountedAt(text))?.name : text;
  if (name === undefined) throw new GharialError("be-not-mounted", `no boot environment is mounted on ${text}`);
  await bes.unmount(name, { force: f });
  print("Unmounted successfully");
};

export const rename: NamedAction = async ({ bes }, [name, newName]) => {
  await bes.rename(name, required(newName, "the new name"));
  print("Renamed successfully");
};

export const rollback: NamedAction = async ({ bes }, [name, snapshot]) => {
  if (name.includes("@") === (snapshot !== undefined)) throw usage("give BE@SNAPSHOT, or BE and SNAPSHOT");
  await bes.rollback(snapshot === undefined ? name : `${name}@${snapshot.replace(`${name}@`, "")}`);
  print("Rolled back successfully");
};

export const setPolicy: Action<{ n: readonly string[] }> = async ({ bes }, names, { n }) => {
  const changes = n.flatMap((text) => text.split(","));
  for (const { name } of await bes.list({ names })) await bes.setPolicy(name, changes);
};

export const exportStream: NamedAction = async ({ bes }, [name]) => {
  refuseTerminal(STDOUT, "send the stream to a file or a pipe, not to the terminal");
  await bes.export(name, STDOUT);
};

export const importStream: NamedAction<{ a?: boolean; d?: string }> = async ({ bes }, [name], { a, d }) => {
  refuseTerminal(STDIN, "the stream must come from a file or a pipe, not from the terminal");
  await bes.import(name, STDIN, { activate: a, description: d });
  print("Imported successfully");
};

function refuseTerminal(fd: number, message: string): void {
  if (isatty(fd)) throw usage(message);
}

export const diff: NamedAction<{ json?: boolean }> = async ({ bes }, [from, to], { json }) => {
  const difference = await bes.diff(from, required(to, "the second name"));
  if (json) {
    printJson(difference);
    return;
  }
  const sections = {
    Packages: formatTable(packageRows(difference.packages)),
    Files: difference.files.map(({ change, path }) => `${FILE_SIGNS[change]}  ${path.replaceAll("\n", "\\n")}`),
  };
  for (const [title, lines] of Object.entries(sections)) {
    if (lines.length > 0) print([`${title}:`, ...lines].join("\n  "));
  }
};

export const exec: NamedAction = ({ bes }, [name, ...command]) =>
  bes.exec(name, command, { env: inheritedEnvironment(), stdin: "inherit", stdout: "inherit", stderr: "inherit" });

function usage(message: string): InputError {
  return new InputError("usage", message, { hint: "See `beadm --help`." });
}

/** The boot environments of zones, with the methods that beadm needs and they lack. */
export async function openZoneEnvironments(
  pool: string | undefined,
  caller: string | undefined,
  context: CommandContext,
): Promise<BeadmTarget> {
  const zones = await ZoneEnvironments.open({ pool, caller, ...systemAccess(context) });
  const refuse = (what: string) => (): never => {
    throw new InputError("usage", `a zone's boot environment has no ${what}`);
  };
  return Object.assign(zones, {
    setPolicy: refuse("policy"),
    deactivateOnce: refuse("boot for once"),
    mountedAt: async (path: string) => (await zones.list()).find(({ mountpoint }) => mountpoint === path),
  });
}

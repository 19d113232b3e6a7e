import { realpathSync } from "node:fs";
import { Argument, type Command } from "commander";
import { formatTable } from "../../base/display.js";
import { GharialError, InputError, unlessMissing } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { formatSize } from "../../base/size.js";
import { BootEnvironments, type BootMenu, type BootMenuEntry } from "../../be/environments.js";
import { readMounts } from "../../block/mounts.js";
import { joinKernelArguments, splitKernelArguments } from "../../boot/arguments.js";
import { deviceOfSystem } from "../../storage/backends.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { systemAccess } from "../pool-access.js";
import { runHook } from "./hooks.js";
import { withFailureLog } from "./logs.js";
import { POOL_OPTION, poolSpec, splitAssignment } from "./shared.js";

interface Flags {
  readonly root?: string;
  readonly R?: string;
  readonly i?: string;
  readonly json?: boolean;
}

type Action = (bes: BootEnvironments, operands: readonly string[], flags: Flags) => Promise<void>;

const HOOKS = ["kernel", "apt", "mirror", "record", "carry-over", "trial-reachable", "trial-serves", "trial-passed"];
const INDEX_OPTION = ["-i <number>", "name the entry by its number"] as const;
const ROOT_OPTION = ["-R <folder>", "use the boot environment that is mounted here"] as const;

export const main: CommandMain = (args, context) =>
  withFailureLog("bootadm", context, async () => {
    const parser = createParser(context).description("Manage the boot menu and the loader.");
    parser.option(...POOL_OPTION).enablePositionalOptions();
    let status = 0;

    const add = (syntax: string, summary: string, action: Action): Command => {
      const command = parser.command(syntax).description(summary);
      return command.option(...POOL_OPTION).action(async () => {
        const flags = { ...parser.opts<Flags>(), ...command.opts<Flags>() };
        const pool = flags.R === undefined ? poolSpec(flags.root) : await deviceMountedAt(flags.R);
        await using bes = await BootEnvironments.open({ pool, ...systemAccess(context) });
        await action(bes, command.args, flags);
      });
    };
    add("list-menu [entry]", "show the menu, or one entry by its title or BE", listMenu)
      .option(...INDEX_OPTION)
      .option("--json", "print JSON");
    add("set-menu <key=value...>", "set default=ENTRY or timeout=SECONDS", setMenu);
    add("change-entry <words...>", "[ENTRY] and then kargs=ARGUMENTS, title=TEXT or set-default", changeEntry).option(
      ...INDEX_OPTION,
    );
    add("update-archive", "rebuild the initramfs, and copy it to the boot pool", updateArchive).option(...ROOT_OPTION);
    add("install-bootloader", "install GRUB and write the menu anew", installLoader).option(...ROOT_OPTION);
    parser
      .command("hook", { hidden: true })
      .addArgument(new Argument("<event>").choices(HOOKS))
      .action(async (event: string) => {
        status = await runHook(event, context);
      });
    await parse(parser, args);
    return status;
  });

const listMenu: Action = async (bes, [name], { i, json }) => {
  const menu = await bes.menu();
  const entry = (i ?? name) === undefined ? undefined : findEntry(menu, name, i);
  if (json) printJson(entry ?? menu);
  else if (entry) print(describeEntry(entry).join("\n"));
  else print(describeMenu(menu).join("\n"));
};

function describeMenu({ timeout, entries, bootPool: { device, used, size } }: BootMenu): string[] {
  const once = entries.findIndex((entry) => entry.once);
  return [
    `The boot pool is ${device}, with ${formatSize(used)} of ${formatSize(size)} in use`,
    `default ${entries.findIndex((entry) => entry.default)}`,
    ...(once < 0 ? [] : [`once ${once}`]),
    `timeout ${timeout}`,
    ...entries.map(({ title }, index) => `${index} ${title}`),
  ];
}

function describeEntry({ title, environment, kernel, kernelArguments, commandLine }: BootMenuEntry): string[] {
  return formatTable([
    ["title:", title],
    ["boot environment:", environment],
    ["kernel:", kernel],
    ["kargs:", joinKernelArguments(kernelArguments)],
    ["command line:", joinKernelArguments(commandLine)],
  ]);
}

const setMenu: Action = async (bes, words) => {
  const { default: name, timeout } = readSettings(words, ["default", "timeout"]);
  const isNumber = name !== undefined && /^\d+$/.test(name);
  const entry =
    name === undefined
      ? undefined
      : findEntry(await bes.menu(), isNumber ? undefined : name, isNumber ? name : undefined);
  if (timeout !== undefined) await bes.setMenuTimeout(/^-?\d+$/.test(timeout) ? Number(timeout) : Number.NaN);
  if (entry) await bes.activate(entry.environment);
};

const changeEntry: Action = async (bes, words, { i }) => {
  const name = i === undefined ? words[0] : undefined;
  const settings = i === undefined ? words.slice(1) : words;
  if (settings.length === 0) throw new InputError("usage", "name an entry, and then what to change in it");
  const { kargs, title } = readSettings(
    settings.filter((word) => word !== "set-default"),
    ["kargs", "title"],
  );
  // A boot environment whose kernel was evicted has no entry, and can be changed all the same.
  const environment =
    name !== undefined && (await bes.exists(name)) ? name : findEntry(await bes.menu(), name, i).environment;
  const kernelArguments = kargs === undefined ? undefined : splitKernelArguments(kargs);
  await bes.changeEntry(environment, { description: title, kernelArguments });
  if (settings.includes("set-default")) await bes.activate(environment);
};

const updateArchive: Action = async (bes, _, { R }) => {
  await bes.updateArchive(await environmentAt(bes, R));
};

const installLoader: Action = async (bes, _, { R }) => {
  const firmware = await bes.installLoader(await environmentAt(bes, R));
  print(`Installed GRUB for ${firmware.map((kind) => kind.toUpperCase()).join(" and ")}`);
};

function readSettings(words: readonly string[], keys: readonly string[]): Record<string, string | undefined> {
  const settings = words.map(splitAssignment);
  const [unknown] = settings.find(([key]) => !keys.includes(key)) ?? [];
  if (unknown === undefined) return Object.fromEntries(settings);
  throw new InputError("usage", `there is no setting "${unknown}"`, { hint: `Choose from ${keys.join(" and ")}.` });
}

function findEntry({ entries }: BootMenu, name: string | undefined, index: string | undefined): BootMenuEntry {
  if (name !== undefined && index !== undefined) throw new InputError("usage", "name the entry or give -i, not both");
  const named = entries.filter(({ environment }, at) => environment === name || String(at) === index);
  const [entry, other] = named.length > 0 ? named : entries.filter(({ title }) => title === name);
  if (entry && (!other || other.environment === name)) return entry;
  const problem = entry ? "several entries have the title" : "the menu has no entry";
  throw new GharialError("no-such-entry", `${problem} "${required(name ?? index, "the entry")}"`, {
    hint: "`bootadm list-menu` shows them.",
  });
}

async function deviceMountedAt(folder: string): Promise<string> {
  const real = unlessMissing(() => realpathSync(folder));
  const mount = readMounts().findLast(({ mountpoint }) => mountpoint === real);
  const device = await deviceOfSystem(mount);
  if (device === undefined) throw notMounted(folder);
  return device;
}

async function environmentAt(bes: BootEnvironments, folder: string | undefined): Promise<string | undefined> {
  if (folder === undefined) return undefined;
  const environment = await bes.mountedAt(folder);
  if (!environment) throw notMounted(folder);
  return environment.name;
}

function notMounted(folder: string): GharialError {
  return new GharialError("be-not-mounted", `no boot environment is mounted on ${folder}`, {
    hint: `Mount one there: beadm mount NAME ${folder}`,
  });
}

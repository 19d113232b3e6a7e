// systemd's units: their syntax, the manifest's services, and the login prompts on the consoles.
import { readdirSync } from "node:fs";
import { throwProblems, unlessMissing } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import { Tree } from "../base/tree.js";
import { architectureOfSystem } from "../platform/index.js";
import type { ConfigureContext } from "./context.js";

type Value = string | number | undefined | readonly string[];

/** A list repeats its key. */
export type Section = readonly [title: string, settings: Readonly<Record<string, Value>>];

/** A file in systemd's syntax, without the sections that have nothing to say. */
export function formatUnit(sections: readonly Section[]): string {
  const paragraphs = sections.flatMap(([title, settings]) => {
    const lines = Object.entries(settings).flatMap(([key, value]) =>
      [value ?? []].flat().map((one) => `${key}=${one}`),
    );
    return lines.length === 0 ? [] : [`[${title}]\n${lines.join("\n")}\n`];
  });
  return paragraphs.join("\n");
}

const UNIT_FOLDERS = ["/usr/lib/systemd/system", "/etc/systemd/system"];
const UNIT_SUFFIX = /\.(service|socket|timer|target|path|mount|automount|swap|slice)$/;

export async function configureServices({ system, document, operation }: ConfigureContext): Promise<void> {
  const { services } = document.manifest.system;
  const list = (folder: string): string[] => unlessMissing(() => readdirSync(system.resolve(folder))) ?? [];
  const units = [...UNIT_FOLDERS.flatMap(list), ...list("/etc/init.d").map((name) => `${name}.service`)];
  const known = units.filter((name) => UNIT_SUFFIX.test(name));

  // A unit may be masked before it exists, to keep a later package from starting it.
  throwProblems(
    (["enable", "disable"] as const).flatMap((action) =>
      services[action].flatMap((name, index) => {
        const unit = UNIT_SUFFIX.test(name) ? name : `${name}.service`;
        if (known.includes(unit) || known.includes(unit.replace(/@.*\./, "@."))) return [];
        const hint = didYouMean(unit, known) ?? "Add the package that has it, or write it with system.files.";
        return document.problem(["system", "services", action, index], `unknown unit "${name}"`, { hint });
      }),
    ),
  );
  for (const [action, names] of Object.entries(services)) {
    if (names.length > 0) await system.run("systemctl", [action, "--", ...names], operation);
  }
}

/** The unit of each of a machine's consoles, with agetty's arguments for it. */
export function consolesOf(system: Tree): Record<string, string> {
  const serial = `serial-getty@${architectureOfSystem(system).serialConsole}`;
  return { "getty@tty1": "--noclear -", [serial]: "--keep-baud 115200,57600,38400,9600 -" };
}

export function autologinFile(unit: string): string {
  return `/etc/systemd/system/${unit}.service.d/autologin.conf`;
}

export function configureTerminal({ system, document }: ConfigureContext): void {
  const { terminal } = document.manifest.system;
  if (terminal === undefined) return;
  const settings = formatUnit([["Service", { Environment: `TERM=${terminal}` }]]);
  system.write("/etc/systemd/system/serial-getty@.service.d/terminal.conf", settings);
}

/** `terminals` has agetty's arguments for each unit. */
export function configureAutologin(
  { system, document }: ConfigureContext,
  terminals: Readonly<Record<string, string>> = consolesOf(system),
): void {
  const { autologin } = document.manifest.system;
  if (autologin === undefined) return;
  for (const [unit, line] of Object.entries(terminals)) {
    const ExecStart = ["", `-/sbin/agetty --autologin ${autologin} ${line} $TERM`];
    system.write(autologinFile(unit), formatUnit([["Service", { ExecStart }]]));
  }
}

import { linesOf, split } from "../base/parse.js";
import { splitLocale } from "../manifest/names/locales.js";
import type { System } from "../manifest/schema/system.js";
import type { ConfigureContext } from "./context.js";

/** The locales that the system uses and that the C library does not bring. */
export function localesToGenerate({ locale, localeCategories }: System): string[] {
  return [...new Set([locale, ...Object.values(localeCategories)])].filter(
    (name) => !["C", "C.UTF-8", "POSIX"].includes(name),
  );
}

export async function configureLocale({ system, document, operation }: ConfigureContext): Promise<void> {
  const settings = document.manifest.system;
  const variables = Object.entries({ LANG: settings.locale, ...settings.localeCategories }).map(
    ([name, value]) => `${name}=${value}\n`,
  );
  // Debian 13 has made this file a link to /etc/locale.conf.
  for (const path of ["/etc/locale.conf", "/etc/default/locale"]) system.writeThrough(path, variables.join(""));

  const supported = linesOf(system.read("/usr/share/i18n/SUPPORTED"));
  const wanted = localesToGenerate(settings).map((locale) => {
    const entry = generatorEntry(locale, supported);
    if (!entry) throw document.problem(["system", "locale"], `this release of Debian has no locale "${locale}"`);
    return entry;
  });
  const entries = [...new Set(wanted)];
  const listed = system.read("/etc/locale.gen")?.split("\n") ?? [];
  // A system that was built elsewhere may have them already.
  const isCompiled = system.exists("/usr/lib/locale/locale-archive") && entries.every((one) => listed.includes(one));
  if (entries.length === 0 || isCompiled) return;
  const lines = listed.filter((line) => !entries.includes(line));
  system.write("/etc/locale.gen", `${[lines.join("\n").trimEnd(), ...entries].join("\n")}\n`);
  await system.run("locale-gen", [], operation);
}

/** The line of locale.gen that makes a locale. Debian lists some without their character set: `en_IN UTF-8`. */
function generatorEntry(locale: string, supported: readonly string[]): string | undefined {
  const exact = supported.find((line) => line.startsWith(`${locale} `));
  const { base, charset, modifier } = splitLocale(locale);
  if (exact !== undefined || charset === undefined) return exact;
  const ofSource = supported.filter((line) => line.replace(/\.[^@ ]*/, "").startsWith(`${base}${modifier} `));
  if (ofSource.length === 0) return undefined;
  return ofSource.find((line) => line.endsWith(` ${charset}`)) ?? `${locale} ${charset}`;
}

export function keyboardFile(keymap: string): string {
  const [layout, variant = ""] = split(keymap, /[()]/);
  const settings = { XKBMODEL: "pc105", XKBLAYOUT: layout, XKBVARIANT: variant, XKBOPTIONS: "", BACKSPACE: "guess" };
  return Object.entries(settings)
    .map(([name, value]) => `${name}="${value}"\n`)
    .join("");
}

export async function configureKeymap({ system, document, operation }: ConfigureContext): Promise<void> {
  const { keymap } = document.manifest.system;
  const [layout, variant = ""] = split(keymap, /[()]/);
  system.writeThrough("/etc/default/keyboard", keyboardFile(keymap));
  if (!system.exists("/bin/setupcon")) return;

  const symbols = system.read(`/usr/share/X11/xkb/symbols/${layout}`);
  if (
    symbols === undefined ||
    (variant !== "" && !system.read("/usr/share/X11/xkb/rules/base.lst")?.includes(variant))
  ) {
    throw document.problem(["system", "keymap"], `this release of Debian has no keymap "${keymap}"`);
  }
  // Compiles the keymap now, which would otherwise slow the first boot.
  await system.run("setupcon", ["--save-only", "--keyboard-only"], operation);
}

export function configureTimeZone({ system, document }: ConfigureContext): void {
  const { timezone } = document.manifest.system;
  const zone = `/usr/share/zoneinfo/${timezone}`;
  if (!system.exists(zone)) {
    throw document.problem(["system", "timezone"], `this release of Debian has no time zone "${timezone}"`);
  }
  system.symlink("/etc/localtime", zone);
  if (system.exists("/etc/timezone")) system.write("/etc/timezone", `${timezone}\n`);
}

// Settings that a manifest leaves for the first boot to ask for.
import * as z from "zod/mini";
import { GharialError } from "../base/errors.js";
import { isJsonObject, StoredFormat } from "../base/json.js";
import type { Tree } from "../base/tree.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import type { System } from "../manifest/schema/system.js";
import type { ConfigureContext } from "./context.js";
import { hostnameOf } from "./hostname.js";
import { consolesOf } from "./units.js";

const SUBJECTS = ["keyboard", "identity", "network", "location", "users"] as const;
export type Subject = (typeof SUBJECTS)[number];

/** The manifest's settings that the questions start from. They hold no secret. */
export type Questions = Pick<
  System,
  "askAtFirstBoot" | "hostname" | "timezone" | "locale" | "localeCategories" | "keymap" | "network" | "services"
>;

const FORMAT = new StoredFormat<{ readonly system: Questions }>({
  name: "this file",
  version: 1,
  // The manifest's own schema checks the settings before they are applied.
  schema: z.object({ system: z.custom<Questions>(isJsonObject) }),
  newer: (file) => new GharialError("newer-format", "this file is not of version 1", { place: { file } }),
});
export const QUESTIONS_FILE = "/etc/gharial/sysconfig.json";
const DROP_IN = "/usr/lib/gharial/sysconfig.conf";

/** Solaris's groups, and the manifest's own keys. */
const SUBJECTS_OF_WORD = new Map<string, readonly Subject[]>([
  ["system", SUBJECTS],
  ...SUBJECTS.map((subject) => [subject, [subject]] as const),
  ["kbd_layout", ["keyboard"]],
  ["keymap", ["keyboard"]],
  ["hostname", ["identity"]],
  ["naming_services", ["network"]],
  ["timezone", ["location"]],
  ["locale", ["location"]],
  ["root", ["users"]],
]);

/** Without these, a layout, a language or an administrator could not be chosen. */
const PACKAGES: Readonly<Partial<Record<Subject, readonly string[]>>> = {
  keyboard: ["console-setup", "kbd"],
  location: ["locales"],
  users: ["sudo"],
};

/** A word that names nothing that can be asked for is passed over. */
export function subjectsOf(words: readonly string[]): Subject[] {
  const named = words.flatMap((word) => SUBJECTS_OF_WORD.get(word.toLowerCase()) ?? []);
  return SUBJECTS.filter((subject) => named.includes(subject));
}

export function packagesForQuestions({ askAtFirstBoot }: System): string[] {
  return subjectsOf(askAtFirstBoot).flatMap((subject) => PACKAGES[subject] ?? []);
}

/** Has each console run `gharial sysconfig` before its login prompt. */
export function configureQuestions({ system, document, operation }: ConfigureContext): void {
  const questions = questionsOf(document.manifest);
  if (subjectsOf(questions.askAtFirstBoot).length === 0) return;
  if (!system.exists(DROP_IN)) {
    warn(operation.log, phrase("nothingAsked"));
    return;
  }
  system.write(QUESTIONS_FILE, `${FORMAT.stringify({ system: questions }, 2)}\n`);
  for (const path of dropInsOf(system)) system.symlink(path, DROP_IN);
}

/** The files that make a system ask. */
export function questionFilesOf(system: Tree): string[] {
  return [QUESTIONS_FILE, ...dropInsOf(system)];
}

function dropInsOf(system: Tree): string[] {
  return Object.keys(consolesOf(system)).map((unit) => `/etc/systemd/system/${unit}.service.d/sysconfig.conf`);
}

/** Nothing, once they are answered. */
export function readQuestions(system: Tree): Questions | undefined {
  return FORMAT.read(QUESTIONS_FILE, system)?.system;
}

function questionsOf(manifest: Manifest): Questions {
  const { askAtFirstBoot, timezone, locale, localeCategories, keymap, network, services } = manifest.system;
  const hostname = hostnameOf(manifest);
  return { askAtFirstBoot, hostname, timezone, locale, localeCategories, keymap, network, services };
}

import { readBounded } from "../../base/text.js";
import { decodeSource } from "../../ips/formats/source-manifest.js";
import { LIMITS } from "../../ips/limits.js";
import { unifiedDiff } from "../../ips/python/unified-diff.js";
import { STYLE_VERSIONS, type StyleVersion } from "../../ips/style/action-order.js";
import { restyleManifest } from "../../ips/style/restyle.js";
import type { CommandContext } from "../command.js";
import { printError, writeRaw } from "../output.js";
import { EXIT_FAILURE } from "../report.js";
import { type Arguments, usageError } from "./arguments.js";
import { readStandardInput, STANDARD_INPUT_NAME, writeManifestFile } from "./manifest-files.js";
import { program } from "./program.js";

interface Settings {
  readonly mode: "-c" | "-d" | "-u" | undefined;
  /** Without one, the newest is written and either passes a check. */
  readonly version: StyleVersion | undefined;
}

interface Restyled {
  readonly file: string;
  readonly before: string;
  readonly after: string;
}

export const main = program({
  summary: "Sorts and wraps manifests in place, or standard input onto standard output.",
  operands: "[MANIFEST...]",
  options: {
    "-c": "Only check the form: the status is 1 if a manifest is not in it",
    "-d": "Only show how each manifest differs from its formatted self",
    "-u": "Give each action one line, however long",
    "-f FORMAT": "The format: v2 or the older v1. By default PKGFMT_OUTPUT, else v2",
  },
  run(args, context) {
    const settings = { mode: args.oneOf("-c", "-d", "-u"), version: versionIn(args) };
    return args.operands.length > 0 ? formatFiles(args.operands, settings) : formatStream(settings, context);
  },
});

function versionIn(args: Arguments): StyleVersion | undefined {
  const name = args.get("-f") ?? (process.env.PKGFMT_OUTPUT || undefined);
  const version = STYLE_VERSIONS.find((known) => known === name);
  if (name !== undefined && !version) throw usageError(`the format is v1 or v2, not "${name}"`);
  return version;
}

function formatFiles(files: readonly string[], settings: Settings): number {
  // Every file is read first, so that a bad one leaves all as they were.
  const changed = files.flatMap((file) => {
    const restyled = restyle(readBounded(file, LIMITS.manifest), file, settings);
    return restyled.after === restyled.before ? [] : restyled;
  });
  if (settings.mode === "-c") return check(changed, settings);
  for (const { file, before, after } of changed) {
    // The reference ends each file's differences with a space.
    if (settings.mode === "-d") writeRaw(1, `${unifiedDiff(after, before)} `);
    else writeManifestFile(file, after);
  }
  return settings.mode === "-d" && changed.length > 0 ? EXIT_FAILURE : 0;
}

async function formatStream(settings: Settings, { signal }: CommandContext): Promise<number> {
  const restyled = restyle(await readStandardInput(signal), STANDARD_INPUT_NAME, settings);
  const { before, after } = restyled;
  if (settings.mode === "-c" && after !== before) return check([restyled], settings);
  writeRaw(1, settings.mode === "-d" ? unifiedDiff(after, before) : after);
  return settings.mode === "-d" && after !== before ? EXIT_FAILURE : 0;
}

function restyle(bytes: Buffer, file: string, { mode, version = "v2" }: Settings): Restyled {
  const before = decodeSource(bytes, file);
  return { file, before, after: restyleManifest(before, file, { version, wrap: mode !== "-u" }) };
}

function check(changed: readonly Restyled[], { version }: Settings): number {
  const isInOlderForm = ({ file, before }: Restyled): boolean =>
    version === undefined && restyleManifest(before, file, { version: "v1", wrap: true }) === before;
  const failed = changed.filter((restyled) => !isInOlderForm(restyled));
  for (const { file } of failed) printError(`${file}: not in pkgfmt form. \`pkgfmt -d\` shows why.`);
  return failed.length > 0 ? EXIT_FAILURE : 0;
}

import { dirname, resolve } from "node:path";
import { InputError, InputErrors, throwProblems } from "../base/errors.js";
import { loadWebAssembly } from "../base/native.js";
import { decodeText, readBounded } from "../base/text.js";
import { ManifestDocument } from "./document.js";
import { notices, unusedNotices } from "./notices.js";
import { brokenRules } from "./rules.js";
import { manifestSchema, type Profile, profileSchema } from "./schema/manifest.js";
import { nodeAt, overlayProfile, type Source, type SourceNode, toData } from "./source.js";
import { coerceTypes, validate } from "./validate.js";
import { readCaiman } from "./xml/read.js";
import { LIMITS, readYaml } from "./yaml.js";

export interface LoadOptions {
  /** Files whose settings are laid over the manifest's, in this order. */
  readonly profiles?: readonly string[];
}

export interface ManifestReport {
  /** With problems, only the sound parts of the manifest: good for finding more mistakes, and for nothing else. */
  readonly document: ManifestDocument | undefined;
  /** In place of a document, if the file is a profile. */
  readonly profile?: Profile;
  readonly problems: readonly InputError[];
  readonly notices: readonly InputError[];
}

/** They take the place of what is missing or mistaken, so that the rest can be checked. */
const STAND_INS = { name: "unnamed", software: [{ type: "deb" }] };

/** Reads a manifest, or throws `InputErrors` with all its mistakes. */
export async function loadManifest(file: string, options: LoadOptions = {}): Promise<ManifestDocument> {
  const { document, problems } = await inspectManifest(file, options);
  throwProblems(problems);
  if (!document) throw notAManifest(file);
  return document;
}

/** Finds all that can be found wrong with a manifest or a profile offline, and throws none of it. */
export async function inspectManifest(file: string, { profiles = [] }: LoadOptions = {}): Promise<ManifestReport> {
  try {
    const source = await readSource(file);
    if (isProfile(source.root) && profiles.length > 0) throw notAManifest(file);
    if (isProfile(source.root)) return inspectProfile(file, source);
    let { root } = source;
    // A profile adds to lists and matches users by name, so both must have their true types first.
    if (profiles.length > 0) coerceTypes(manifestSchema, root);
    for (const profile of profiles) root = overlayProfile(root, await settingsOf(profile, source.problems));
    return inspectSource(file, { ...source, root });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { document: undefined, problems: error instanceof InputErrors ? error.problems : [error], notices: [] };
  }
}

export function notAManifest(file: string): InputError {
  const hint = "Give it with --profile, beside a manifest.";
  return new InputError("not-a-manifest", "this is a profile, not a manifest", { place: { file }, hint });
}

/** Checks a manifest that has been read. */
export function inspectSource(file: string, { root, problems }: Source): ManifestReport {
  const checked = validate(manifestSchema, root, STAND_INS);
  problems.push(...checked.problems);
  const document = checked.value && new ManifestDocument(checked.value, file, root);
  if (document) problems.push(...brokenRules(document));
  return { document, problems, notices: document && problems.length === 0 ? [...notices(document)] : [] };
}

function inspectProfile(file: string, { root, problems }: Source): ManifestReport {
  const { value, problems: mistakes } = validate(profileSchema, root, {});
  problems.push(...mistakes);
  if (!value) return { document: undefined, problems, notices: [] };
  // It may name a user of the manifest's for this.
  const system = { ...value.system, autologin: undefined };
  const document = new ManifestDocument(
    manifestSchema.parse({ ...STAND_INS, system, unused: value.unused }),
    file,
    root,
  );
  problems.push(...brokenRules(document));
  return { document: undefined, profile: toData(root) as Profile, problems, notices: [...unusedNotices(document)] };
}

function isProfile({ value }: SourceNode): boolean {
  const has = (key: string): boolean => value instanceof Map && value.has(key);
  return has("profile") || (has("system") && !["name", "software", "target"].some(has));
}

/** What a profile adds to a manifest. Its mistakes go to `problems`. */
async function settingsOf(file: string, problems: InputError[]): Promise<SourceNode> {
  const { root, problems: unreadable } = await readSource(file);
  if (!isProfile(root)) {
    const hint = "A profile is a service_bundle in XML, or has only `system` in YAML.";
    throw new InputError("not-a-profile", "this is not a profile", { place: { file }, hint });
  }
  problems.push(...unreadable, ...validate(profileSchema, root, {}).problems);
  const files = nodeAt(root, ["system", "files"])?.value;
  for (const source of Array.isArray(files) ? files.flatMap((entry) => nodeAt(entry, ["source"]) ?? []) : []) {
    if (typeof source.value === "string") source.value = resolve(dirname(file), source.value);
  }
  const entries = root.value instanceof Map ? [...root.value] : [];
  return { ...root, value: new Map(entries.filter(([key]) => key === "system" || key === "unused")) };
}

/** Reads YAML or Caiman's XML, whatever the file is called. Mistakes that leave nothing to check are thrown. */
async function readSource(file: string): Promise<Source> {
  const bytes = readBounded(file, LIMITS.bytes);
  const decoded = decodeText(bytes);
  if (/^\s*<(?!<)/.test(decoded.text)) {
    // The XML parser takes longer to load than YAML takes to check.
    const { parseWithIncludes } = await loadWebAssembly("read XML", import("./xml/parse.js"));
    return readCaiman(parseWithIncludes(file, bytes));
  }
  const source = readYaml(file, decoded);
  if (source.root.value === null) throw new InputError("invalid-value", "the manifest is empty", { place: { file } });
  return source;
}

// Takes over an image that the reference implementation made: its settings, and its list of packages.
import { copyFileSync, existsSync, readFileSync, renameSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import * as z from "zod/mini";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { copyTree, readIfPresent, removeTree, syncPath, temporaryFolder, writeFileAtomic } from "../../base/files.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { stageRecords } from "../apply/records.js";
import { Transaction } from "../apply/transaction.js";
import { unique } from "../collections.js";
import { tryRecordLock } from "../disk.js";
import type { Action } from "../formats/action.js";
import { BASE, describePackage, toPackage } from "../formats/catalog.js";
import { readActions } from "../formats/compact-manifest.js";
import { briefFmri, encode, manifestPath, type PackageId, parseFmri, parsePackageId } from "../formats/fmri.js";
import { type Ini, parseList, readIni } from "../formats/ini.js";
import { isPayloadName, payloadName, sha1 } from "../formats/payloads.js";
import { diffImage } from "../plan/diff.js";
import { emptyPlan, type PackageChange } from "../plan/plan.js";
import { damagedRecord, uncheckedRecord } from "../records.js";
import { certificateHash, readCertificateFile } from "../signing/certificates.js";
import { normalizeUri } from "../transport/location.js";
import {
  DEFAULT_PROPERTIES,
  type Freeze,
  type ImageConfig,
  type Location,
  type MediatorChoice,
  newPublisher,
  type Properties,
  type Publisher,
} from "./config.js";
import { createImage } from "./create.js";
import { CONFIG_FILE, Image, metadataOf, STATE_FILE, SYSTEM_METADATA, USER_METADATA } from "./image.js";
import { Known } from "./known.js";

const RECORDS = ["manifests", "payloads", "state/claims", STATE_FILE];

const REFERENCE_CONFIG = "pkg5.image";
const REFERENCE_VERSION = "4";
const PUBLISHER_SECTION = "authority_";
/** What the reference writes for "not set". The last is its default for `ca-path`, which only Solaris has. */
const UNSET = ["", "None", "DEFAULT", "/etc/openssl/certs"];

type Section = ReadonlyMap<string, string>;

/** The root of the image that holds `folder`, whichever implementation made it. */
export function findAnyImage(folder: string): string {
  for (let root = resolve(folder); root !== "/"; root = dirname(root)) {
    if ((metadataOf(root) ?? referenceMetadataOf(root)) !== undefined) return root;
  }
  return "/";
}

/**
 * Brings an image to the current format, and returns whether it had another. The only other format is the reference's.
 * Its records are translated, and no packaged file is touched.
 */
export async function updateFormat(root: string, operation: Operation = {}): Promise<boolean> {
  const metadata = referenceMetadataOf(root);
  if (metadata === undefined) {
    requireReadable(Image.open(root));
    return false;
  }
  const folder = resolve(root, metadata);
  using lock = tryRecordLock(join(folder, "lock"));
  if (!lock) throw new GharialError("image-locked", `the image at ${root} is in use by another process`);
  // With both, a conversion was cut short at its very end.
  if (!existsSync(join(folder, CONFIG_FILE))) await convert(folder, metadata, operation);
  // Two clients with records of their own would soon disagree about the files.
  renameSync(join(folder, REFERENCE_CONFIG), join(folder, `${REFERENCE_CONFIG}.converted`));
  syncPath(folder);
  return true;
}

function referenceMetadataOf(root: string): string | undefined {
  return [SYSTEM_METADATA, USER_METADATA].find((folder) => existsSync(join(root, folder, REFERENCE_CONFIG)));
}

/** Reading a record is what refuses one that is damaged or newer. */
function requireReadable({ config, state, parent }: Image): unknown {
  return [config, state, parent];
}

/** The records are made in an empty image and then copied. The configuration comes last, and makes them count. */
async function convert(folder: string, metadata: string, operation: Operation): Promise<void> {
  using scratch = temporaryFolder();
  const image = await createImage(scratch.path);
  image.saveConfig(readReferenceConfig(folder, metadata === USER_METADATA ? "user" : "full"));
  const packages = installedIn(folder).map((id) => arrivalOf(id, folder, image));
  const plan = { ...emptyPlan(image), ...diffImage(image, packages, image.config), packages };
  const fetcher = (await Known.open(image, operation)).fetcher;
  const read = async (publisher: string, action: Action): Promise<Buffer> =>
    keptPayload(folder, packages, publisher, action) ?? fetcher.read(publisher, action);
  {
    using tx = new Transaction(image);
    await stageRecords(tx, image, plan, { read });
    await tx.commit();
  }
  operation.signal?.throwIfAborted();
  for (const name of RECORDS) {
    removeTree(join(folder, name));
    const stats = unlessMissing(() => statSync(image.path(name)));
    if (stats?.isDirectory()) copyTree(image.path(name), join(folder, name));
    else if (stats) copyFileSync(image.path(name), join(folder, name));
  }
  syncFileSystem(folder);
  writeFileAtomic(join(folder, CONFIG_FILE), readFileSync(image.path(CONFIG_FILE)));
}

/** Unlike a repository's catalog, that of the installed packages has no signature. */
function installedIn(folder: string): PackageId[] {
  const file = join(folder, "state/installed", BASE);
  const text = readIfPresent(file) ?? "{}";
  try {
    const catalog = parseJson(text, uncheckedRecord<Record<string, { version: string }[]>>(), "the catalog");
    const publishers = Object.entries(catalog).filter(([name]) => !name.startsWith("_"));
    return publishers.flatMap(([publisher, packages]) =>
      Object.entries(packages).flatMap(([name, entries]) =>
        entries.map(({ version }) => parsePackageId(`pkg://${publisher}/${name}@${version}`)),
      ),
    );
  } catch (cause) {
    throw damagedRecord(file, cause);
  }
}

function arrivalOf(id: PackageId, folder: string, image: Image): PackageChange {
  const file = join(folder, "publisher", id.publisher, "pkg", manifestPath(id));
  const bytes = unlessMissing(() => readFileSync(file));
  if (!bytes) throw new GharialError("damaged-state", `the image lacks the manifest of ${briefFmri(id)}: ${file}`);
  const actions = readActions(bytes, file);
  const to = toPackage(id.publisher, id.name, describePackage(id.version, sha1(bytes), actions));
  return { to, before: [], after: actions.filter(image.filter.allows), manifest: { bytes, actions } };
}

/** The reference's own copy of a licence or a certificate, if it has a sound one. */
function keptPayload(
  folder: string,
  packages: readonly PackageChange[],
  publisher: string,
  action: Action,
): Buffer | undefined {
  const owner = action.type === "license" ? packages.find(({ after }) => after.includes(action))?.to : undefined;
  const file = owner
    ? join(folder, "license", encode(owner.name), `license.${encode(action.key)}`)
    : join(folder, "publisher", publisher, "certs", payloadName(action));
  const bytes = unlessMissing(() => readFileSync(file));
  return bytes && sha1(bytes) === payloadName(action) ? bytes : undefined;
}

/** `folder` holds the image's records. */
export function readReferenceConfig(folder: string, type: ImageConfig["type"]): ImageConfig {
  const file = join(folder, REFERENCE_CONFIG);
  const ini = readIni(file);
  const version = ini.get("image")?.get("version") ?? "unknown";
  if (version !== REFERENCE_VERSION) {
    const message = `only version ${REFERENCE_VERSION} of this format can be converted, and this is ${version}`;
    throw new GharialError("unknown-format", message, { place: { file } });
  }
  const section = (title: string): [string, string][] => [...(ini.get(title) ?? [])];
  const facets = [...section("facet"), ...section("inherited_facet")];
  return {
    version: 1,
    type,
    hosted: false,
    variants: Object.fromEntries(section("variant")),
    facets: Object.fromEntries(facets.map(([name, value]) => [name, isTrue(value)])),
    publishers: publishersIn(ini, folder),
    properties: propertiesIn(ini.get("property") ?? new Map(), ""),
    mediators: mediatorsIn(ini.get("mediators") ?? new Map()),
    frozen: Object.fromEntries(stateIn(folder, "frozen_dict").map(([name, record]) => [name, toFreeze(record)])),
    avoided: stateIn(folder, "avoid_set")
      .flatMap(([name, why]) => (why === "avoid" ? [name] : []))
      .sort(),
  };
}

function publishersIn(ini: Ini, folder: string): Publisher[] {
  const present = [...ini.keys()].filter((title) => title.startsWith(PUBLISHER_SECTION));
  const order = parseList(ini.get("property")?.get("publisher-search-order"));
  return unique([...order.map((name) => PUBLISHER_SECTION + name), ...present]).flatMap((title) => {
    const section = ini.get(title);
    return section ? [toPublisher(title.slice(PUBLISHER_SECTION.length), section, folder)] : [];
  });
}

function toPublisher(name: string, section: Section, folder: string): Publisher {
  const blank = newPublisher(name);
  const list = (key: string): string[] => parseList(section.get(key));
  const approved = list("approved_ca_certs")
    .filter(isPayloadName)
    .map((hash) => readCertificateFile(join(folder, "publisher", name, "certs", hash)));
  return {
    ...blank,
    alias: valueOf(section, "alias"),
    uuid: valueOf(section, "uuid") ?? blank.uuid,
    enabled: !isTrue(section.get("disabled")),
    sticky: isTrue(section.get("sticky") ?? "True"),
    origins: locationsIn(section, "origin"),
    mirrors: locationsIn(section, "mirror"),
    sslKey: valueOf(section, "ssl_key"),
    sslCert: valueOf(section, "ssl_cert"),
    approvedCertificates: Object.fromEntries(approved.map((one) => [certificateHash(one), one.toString()])),
    revokedCertificates: list("revoked_ca_certs"),
    properties: propertiesIn(section, "property."),
  };
}

/** `origin_info` is a list of Python's dictionaries. Older images have only the list `origins`. */
function locationsIn(section: Section, kind: "origin" | "mirror"): Location[] {
  const dictionaries = section.get(`${kind}_info`)?.match(/\{[^}]*\}/g) ?? [];
  const detailed = dictionaries.map((text): Location => {
    const words = parseList(text);
    const member = (key: string): string => words.find((_, at) => at % 2 === 1 && words[at - 1] === key) ?? "";
    const disabled = isTrue(member("disabled")) || undefined;
    return { uri: normalizeUri(member("uri")), proxy: member("proxy") || undefined, disabled };
  });
  const plain = parseList(section.get(`${kind}s`)).map((uri) => ({ uri: normalizeUri(uri) }));
  return detailed.length > 0 ? detailed : plain;
}

/** Only those that mean something here. */
function propertiesIn(section: Section, prefix: string): Properties {
  const entries = Object.entries(DEFAULT_PROPERTIES).flatMap(([name, standard]) => {
    const text = valueOf(section, prefix + name);
    const value = typeof standard === "string" ? text : parseList(text);
    return value?.length ? [[name, value] as const] : [];
  });
  return Object.fromEntries(entries);
}

/** The reference also lists what the system chose. */
function mediatorsIn(section: Section): Record<string, MediatorChoice> {
  const names = unique([...section.keys()].map((key) => key.slice(0, key.lastIndexOf("."))));
  const choices = names.flatMap((name) => {
    const chosen = (part: string): string | undefined =>
      (section.get(`${name}.${part}-source`) ?? "local") === "local" ? valueOf(section, `${name}.${part}`) : undefined;
    const choice = { version: chosen("version"), implementation: chosen("implementation") };
    return (choice.version ?? choice.implementation) === undefined ? [] : [[name, choice] as const];
  });
  return Object.fromEntries(choices);
}

function toFreeze(record: unknown): Freeze {
  const [fmri, comment, seconds] = [record].flat();
  return {
    version: parseFmri(String(fmri)).version?.display ?? "",
    time: new Date(1000 * (Number(seconds) || 0)).toISOString(),
    comment: typeof comment === "string" ? comment : undefined,
  };
}

/** Such a file holds `[VERSION, {NAME: VALUE}]`. */
function stateIn(folder: string, name: string): [string, unknown][] {
  const file = join(folder, "state", name);
  const stored = parseJson(readIfPresent(file) ?? "[1, {}]", z.unknown(), (cause) => damagedRecord(file, cause));
  const [version, entries] = [stored].flat();
  if (version === 1 && isJsonObject(entries)) return Object.entries(entries);
  throw new GharialError("unknown-format", `${file} is not of version 1`);
}

function valueOf(section: Section, name: string): string | undefined {
  const value = section.get(name);
  return value === undefined || UNSET.includes(value) ? undefined : value;
}

function isTrue(value: string | undefined): boolean {
  return value?.toLowerCase() === "true";
}

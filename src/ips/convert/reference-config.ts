// The settings of an image that the reference implementation made.
import { join } from "node:path";
import * as z from "zod/mini";
import { GharialError } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { isJsonObject, parseJson } from "../../base/json.js";
import { unique } from "../collections.js";
import { damagedRecord } from "../disk.js";
import { parseFmri } from "../formats/fmri.js";
import { type Ini, parseList, readIni } from "../formats/ini.js";
import { isPayloadName } from "../formats/payloads.js";
import {
  DEFAULT_PROPERTIES,
  type Freeze,
  type ImageConfig,
  type Location,
  type MediatorChoice,
  newPublisher,
  type Properties,
  type Publisher,
} from "../image/config.js";
import { certificateHash, readCertificateFile } from "../signing/certificates.js";
import { normalizeUri } from "../transport/location.js";

export const REFERENCE_CONFIG = "pkg5.image";
const REFERENCE_VERSION = "4";
const PUBLISHER_SECTION = "authority_";
/** What the reference writes for "not set". The last is its default for `ca-path`, which only Solaris has. */
const UNSET = ["", "None", "DEFAULT", "/etc/openssl/certs"];

type Section = ReadonlyMap<string, string>;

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

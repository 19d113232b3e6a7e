import { randomUUID } from "node:crypto";
import { resolve } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { readBounded } from "../../base/text.js";
import { unique, uniqueBy, without } from "../collections.js";
import { stringsIn } from "../formats/p5i.js";
import { LIMITS } from "../limits.js";
import { certificateHash, readCertificateFile } from "../signing/certificates.js";
import { normalizeUri, openSource } from "../transport/location.js";
import { choosePublishers } from "../transport/remote-catalog.js";
import type { ConnectionOptions, Source } from "../transport/source.js";
import {
  editProperties,
  type ImageConfig,
  type Location,
  newPublisher,
  type PropertyEdit,
  type Publisher,
  unknownPublisher,
} from "./config.js";

/** Adds a publisher or changes one. Whatever is left out stays as it is. */
export interface PublisherEdit {
  /** May be left out with `discover`, which then means every publisher found. */
  readonly name?: string | undefined;
  /** A repository to ask for its publishers, which becomes their origin unless they name their own. */
  readonly discover?: string | undefined;
  readonly addOrigins?: readonly string[];
  /** `*` means all. */
  readonly removeOrigins?: readonly string[];
  readonly addMirrors?: readonly string[];
  readonly removeMirrors?: readonly string[];
  /** For the origins and content mirrors that are added. */
  readonly proxy?: string | undefined;
  /** With `addOrigins` on a known publisher, it applies to those origins alone. */
  readonly enabled?: boolean | undefined;
  readonly sticky?: boolean | undefined;
  readonly position?: "first" | { readonly before: string } | { readonly after: string } | undefined;
  readonly sslKey?: string | undefined;
  readonly sslCert?: string | undefined;
  readonly resetUuid?: boolean;
  /** PEM files. */
  readonly approveCertificates?: readonly string[];
  /** Hashes. */
  readonly revokeCertificates?: readonly string[];
  readonly unsetCertificates?: readonly string[];
  readonly properties?: readonly PropertyEdit[];
  readonly alias?: string | undefined;
}

type Credentials = Partial<Pick<Publisher, "sslKey" | "sslCert" | "uuid">>;

export interface NetworkOptions extends Operation {
  /** For origins and content mirrors that have no proxy of their own. It is not stored, so it may hold a password. */
  readonly defaultProxy?: string | undefined;
}

export async function editPublishers(
  original: ImageConfig,
  edits: readonly PublisherEdit[],
  operation: NetworkOptions,
): Promise<ImageConfig> {
  let config = original;
  for (const edit of edits) {
    const named = edit.discover === undefined ? [edit] : await discover(config, edit, edit.discover, operation);
    const isPlacedAtOnePoint =
      edit.position === "first" || (typeof edit.position === "object" && "after" in edit.position);
    for (const one of isPlacedAtOnePoint ? named.toReversed() : named) {
      config = { ...config, publishers: applyEdit(config.publishers, one) };
    }
  }
  return config;
}

async function discover(
  config: ImageConfig,
  edit: PublisherEdit,
  uri: string,
  operation: NetworkOptions,
): Promise<PublisherEdit[]> {
  const source = await connect(config, edit, { uri, proxy: edit.proxy }, operation);
  const found = await choosePublishers(source, edit.name === undefined ? [] : [edit.name]);
  if (found.length === 0) throw new GharialError("unknown-publisher", `${source.uri} has no publishers yet`);
  return found.map(({ name, alias, repository }) => {
    const origins = stringsIn(repository?.origins);
    const addOrigins = [...(origins.length > 0 ? origins : [uri]), ...(edit.addOrigins ?? [])];
    const addMirrors = [...stringsIn(repository?.mirrors), ...(edit.addMirrors ?? [])];
    return { ...edit, name, alias, addOrigins, addMirrors };
  });
}

function applyEdit(publishers: readonly Publisher[], edit: PublisherEdit): Publisher[] {
  const { name, position } = edit;
  if (name === undefined) throw new InputError("bad-publisher", "a publisher needs a name, or a repository to ask");
  const known = publishers.find((one) => one.name === name || one.alias === name);
  const edited = editPublisher(known ?? newPublisher(name), known !== undefined, edit);
  if (!position) return known ? publishers.map((one) => (one === known ? edited : one)) : [...publishers, edited];
  const others = publishers.filter((one) => one !== known);
  if (position === "first") return [edited, ...others];
  const neighbour = "before" in position ? position.before : position.after;
  const index = others.findIndex((one) => one.name === neighbour);
  if (neighbour === name) throw new InputError("bad-publisher", `${name} cannot come before or after itself`);
  if (index < 0) throw unknownPublisher(neighbour);
  return others.toSpliced("before" in position ? index : index + 1, 0, edited);
}

function editPublisher(old: Publisher, isKnown: boolean, edit: PublisherEdit): Publisher {
  const { addOrigins = [], enabled, proxy } = edit;
  const switchesOrigins = isKnown && enabled !== undefined && isAboutKnownOrigins(old, edit);
  const toLocation = (uri: string): Location => ({ uri: checkOrigin(uri), proxy: checkProxy(proxy) });
  const origins = switchesOrigins
    ? old.origins.map((origin) => (isAmong(origin, addOrigins) ? { ...origin, disabled: !enabled } : origin))
    : editLocations(old.origins, edit.removeOrigins, addOrigins.map(toLocation));
  return {
    ...old,
    ...editCertificates(old, edit),
    alias: edit.alias ?? old.alias,
    uuid: edit.resetUuid ? randomUUID() : old.uuid,
    enabled: switchesOrigins ? old.enabled || enabled : (enabled ?? old.enabled),
    sticky: edit.sticky ?? old.sticky,
    origins,
    mirrors: editLocations(old.mirrors, edit.removeMirrors, edit.addMirrors?.map(toLocation)),
    sslKey: credentialFile(edit.sslKey, old.sslKey),
    sslCert: credentialFile(edit.sslCert, old.sslCert),
    properties: editProperties(old.properties, edit.properties ?? []),
  };
}

/** `--disable -g URI` turns off one origin. Tools that replace all the origins in the same call mean the publisher. */
function isAboutKnownOrigins({ origins }: Publisher, edit: PublisherEdit): boolean {
  const { addOrigins = [], removeOrigins = [], discover } = edit;
  const isKnown = (uri: string): boolean => uri === "*" || origins.some((origin) => isAmong(origin, [uri]));
  return discover === undefined && removeOrigins.length === 0 && addOrigins.length > 0 && addOrigins.every(isKnown);
}

function editLocations(
  locations: readonly Location[],
  remove: readonly string[] = [],
  add: readonly Location[] = [],
): Location[] {
  const unknown = remove.find((uri) => uri !== "*" && !locations.some((location) => isAmong(location, [uri])));
  if (unknown !== undefined)
    throw new GharialError("unknown-origin", `the publisher has no origin or mirror ${unknown}`);
  const kept = locations.filter((location) => !isAmong(location, remove));
  const renewed = kept.map((location) => add.find(({ uri }) => uri === location.uri) ?? location);
  return uniqueBy([...renewed, ...add], ({ uri }) => uri);
}

function isAmong({ uri }: Location, uris: readonly string[]): boolean {
  return uris.some((candidate) => candidate === "*" || normalizeUri(candidate) === uri);
}

function editCertificates(
  publisher: Publisher,
  { approveCertificates = [], revokeCertificates = [], unsetCertificates = [] }: PublisherEdit,
): Pick<Publisher, "approvedCertificates" | "revokedCertificates"> {
  const added = approveCertificates.map(readCertificateFile);
  const approved = Object.fromEntries(added.map((one) => [certificateHash(one), one.toString()]));
  const trustedAgain = [...Object.keys(approved), ...unsetCertificates];
  const revoked = publisher.revokedCertificates.filter((hash) => !trustedAgain.includes(hash));
  const dropped = [...revokeCertificates, ...unsetCertificates];
  return {
    approvedCertificates: without({ ...publisher.approvedCertificates, ...approved }, dropped),
    revokedCertificates: unique([...revoked, ...revokeCertificates]),
  };
}

/** An empty path removes the setting. */
function credentialFile(given: string | undefined, old: string | undefined): string | undefined {
  if (given === undefined) return old;
  if (given === "") return undefined;
  readBounded(given, LIMITS.document);
  return resolve(given);
}

/** The configuration can be read by everyone, so it takes no password. */
function checkProxy(proxy: string | undefined): string | undefined {
  if (proxy === undefined || (/^https?:\/\/[^@]+$/.test(proxy) && URL.canParse(proxy))) return proxy;
  throw new InputError("bad-uri", "a proxy is an http or https URL without a password", {
    hint: "For a proxy that needs one, set http_proxy or https_proxy.",
  });
}

function checkOrigin(location: string): string {
  const uri = normalizeUri(location);
  if (new URL(uri).password === "") return uri;
  throw new InputError("bad-uri", "an origin or mirror cannot hold a password", { hint: "Use a client certificate." });
}

/** Opens an origin or a content mirror with the image's and the publisher's settings. */
export function connect(
  { properties }: ImageConfig,
  { sslKey, sslCert, uuid }: Credentials,
  { uri, proxy, reachedAt }: Location,
  { log, signal, defaultProxy }: NetworkOptions,
): Promise<Source> {
  const options: ConnectionOptions = {
    log,
    signal,
    proxy: proxy ?? defaultProxy,
    sslKey,
    sslCert,
    caPath: properties["ca-path"]?.toString(),
    uuid: properties["send-uuid"] === "False" ? undefined : uuid,
  };
  return openSource(reachedAt ?? uri, options);
}

import { randomUUID } from "node:crypto";
import { GharialError, InputError } from "../../base/errors.js";
import { own, without } from "../collections.js";
import { checkPublisherName } from "../formats/fmri.js";
import type { TagSettings } from "../formats/tags.js";

export type PropertyValue = string | readonly string[];
export type Properties = Readonly<Record<string, PropertyValue>>;

export interface Location {
  readonly uri: string;
  readonly proxy?: string | undefined;
  readonly disabled?: boolean | undefined;
  /** Where this process finds a zone's repository, which the zone knows by `uri`. It is never stored. */
  readonly reachedAt?: string | undefined;
}

export interface Publisher {
  readonly name: string;
  readonly alias?: string | undefined;
  readonly uuid: string;
  readonly enabled: boolean;
  /** Its packages are updated only from itself. */
  readonly sticky: boolean;
  readonly origins: readonly Location[];
  readonly mirrors: readonly Location[];
  readonly sslKey?: string | undefined;
  readonly sslCert?: string | undefined;
  /** PEM text, by hash. */
  readonly approvedCertificates: Readonly<Record<string, string>>;
  readonly revokedCertificates: readonly string[];
  readonly properties: Properties;
}

export interface Freeze {
  readonly version: string;
  readonly time: string;
  readonly comment?: string | undefined;
}

/** What the administrator chose for a mediator. */
export interface MediatorChoice {
  readonly version?: string | undefined;
  readonly implementation?: string | undefined;
}

/** Everything about an image that its administrator decides. */
export interface ImageConfig extends TagSettings {
  readonly version: 1;
  readonly type: "full" | "partial" | "user";
  /** It was made in a folder that had other things in it, such as a Debian system. Their folders are never removed. */
  readonly hosted: boolean;
  /** In search order. */
  readonly publishers: readonly Publisher[];
  readonly properties: Properties;
  readonly mediators: Readonly<Record<string, MediatorChoice>>;
  readonly frozen: Readonly<Record<string, Freeze>>;
  readonly avoided: readonly string[];
  /** The roots of the images that `attach-linked` made its children, by name. */
  readonly children?: Readonly<Record<string, string>>;
  /** The root of the image that attached it. A copy of that image lists the same children, and must leave them alone. */
  readonly attachedTo?: string | undefined;
}

/** From the most lenient to the strictest. */
export const SIGNATURE_POLICIES = ["ignore", "verify", "require-signatures", "require-names"] as const;
export const REQUIRED_NAMES = "signature-required-names";
/** Lists the publishers that are dehydrated. */
export const DEHYDRATED = "dehydrated";

export const DEFAULT_PROPERTIES = {
  "be-policy": "default",
  "ca-path": "/etc/ssl/certs",
  "check-certificate-revocation": "False",
  "content-update-policy": "default",
  [DEHYDRATED]: [],
  "flush-content-cache-on-success": "False",
  "mirror-discovery": "False",
  "send-uuid": "True",
  "signature-policy": "verify",
  [REQUIRED_NAMES]: [],
  "trust-anchor-directory": "etc/certs/CA",
} as const satisfies Properties;

const CHOICES: Readonly<Record<string, readonly string[]>> = {
  "be-policy": ["default", "always-new", "create-backup", "when-required"],
  "content-update-policy": ["default", "always", "when-required"],
  "signature-policy": SIGNATURE_POLICIES,
};
const MANAGED_BY_SET_PUBLISHER = ["preferred-publisher", "publisher-search-order"];

/** One change to the properties of an image or a publisher. */
export type PropertyEdit =
  | { readonly kind: "set"; readonly name: string; readonly values: readonly string[] }
  | { readonly kind: "add" | "remove"; readonly name: string; readonly value: string }
  | { readonly kind: "unset"; readonly name: string };

export function editProperties(properties: Properties, edits: readonly PropertyEdit[]): Properties {
  const edited = edits.reduce(applyEdit, properties);
  if (edited["signature-policy"] === "require-names" && listProperty(edited, REQUIRED_NAMES).length === 0) {
    throw refusal(`the policy require-names needs at least one name in ${REQUIRED_NAMES}`);
  }
  return edited;
}

export function listProperty(properties: Properties, name: string): readonly string[] {
  return [own(properties, name) ?? []].flat();
}

export function newPublisher(name: string): Publisher {
  const blank = { origins: [], mirrors: [], approvedCertificates: {}, revokedCertificates: [], properties: {} };
  return { name: checkPublisherName(name), uuid: randomUUID(), enabled: true, sticky: true, ...blank };
}

export function unknownPublisher(name: string): GharialError {
  return new GharialError("unknown-publisher", `the image has no publisher "${name}"`, {
    hint: "`pkg publisher` lists them.",
  });
}

function applyEdit(properties: Properties, edit: PropertyEdit): Properties {
  const { name } = edit;
  const current = listProperty(properties, name);
  const standard = own<PropertyValue>(DEFAULT_PROPERTIES, name);
  if (MANAGED_BY_SET_PUBLISHER.includes(name)) throw refusal(`${name} is changed with \`pkg set-publisher\``);
  if (name === DEHYDRATED) throw refusal(`${name} is changed with \`pkg dehydrate\` and \`pkg rehydrate\``);
  if (edit.kind === "set") return { ...properties, ...settingsFor(name, edit.values) };
  if (edit.kind === "unset") {
    if (own(properties, name) === undefined && standard === undefined) throw refusal(`there is no property ${name}`);
    return without(properties, [name]);
  }
  if (typeof standard === "string") throw refusal(`${name} is not a list`);
  if (edit.kind === "add") return { ...properties, [name]: [...current, edit.value] };
  if (!current.includes(edit.value)) throw refusal(`${name} does not hold "${edit.value}"`);
  return { ...properties, [name]: current.filter((value) => value !== edit.value) };
}

function settingsFor(name: string, values: readonly string[]): Properties {
  const [value = "", ...more] = values;
  const standard = own<PropertyValue>(DEFAULT_PROPERTIES, name);
  if (name === "signature-policy" && value === "require-names" && more.length > 0) {
    return { [name]: value, [REQUIRED_NAMES]: more };
  }
  if (typeof standard !== "string") return { [name]: standard || more.length > 0 ? values : value };
  const choices = standard === "True" || standard === "False" ? ["True", "False"] : own(CHOICES, name);
  const chosen = choices ? choices.find((choice) => choice.toLowerCase() === value.toLowerCase()) : value;
  if (chosen !== undefined && more.length === 0) return { [name]: chosen };
  throw refusal(`${name} takes one value${choices ? ` out of: ${choices.join(", ")}` : ""}`);
}

function refusal(message: string): InputError {
  return new InputError("bad-property", message);
}

export function inUse(locations: readonly Location[]): Location[] {
  return locations.filter(({ disabled }) => !disabled);
}

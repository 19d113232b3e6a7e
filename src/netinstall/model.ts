import { GharialError, InputError } from "../base/errors.js";
import type { NonEmpty } from "../base/parse.js";
import { didYouMean } from "../base/suggest.js";
import type { Criteria } from "./criteria.js";
import { SERVICE_ARCHITECTURE } from "./facts.js";

/** The service of a client that was given none. */
export const DEFAULT_SERVICE = `default-${SERVICE_ARCHITECTURE.solaris.cpu}`;

export type EntryKind = "manifest" | "profile";

/** A manifest or a profile of a service. */
export interface Entry {
  name: string;
  criteria: Criteria;
  /** The SHA-256 of its content, under which that is stored. */
  content: string;
  /** A profile that only a client with a token gets. */
  needsToken?: boolean;
}

export interface NetImage {
  /** Holds `vmlinuz`, `initrd.img` and `root.squashfs`. */
  readonly folder: string;
  readonly rootSha256: string;
}

export interface Service {
  name: string;
  enabled: boolean;
  /** An alias boots another service's image, and has manifests and profiles of its own. */
  aliasOf?: string;
  image?: NetImage;
  /** Where clients fetch the image's files, in place of this server. */
  imageUrl?: string;
  bootArguments: string[];
  defaultManifest?: string;
  manifest: Entry[];
  profile: Entry[];
}

export interface Client {
  readonly mac: string;
  service: string;
  bootArguments: string[];
  tokenSha256?: string;
}

export interface DhcpSettings {
  /** The addresses that `serve --dhcp full` hands out. */
  range?: readonly [first: string, last: string];
  /** The address by which clients reach this server, if it is not the interface's. */
  server?: string;
}

export interface Catalog {
  services: Service[];
  clients: Client[];
  dhcp: DhcpSettings;
}

export function serviceNamed({ services }: Catalog, name: string): Service {
  return named(services, name, "service");
}

export function named<T extends { readonly name: string }>(
  items: readonly T[],
  name: string,
  what: "service" | "manifest" | "profile",
): T {
  const found = items.find((item) => item.name === name);
  if (found) return found;
  const names = items.map((item) => item.name);
  const hint = didYouMean(name, names) ?? "`installadm list` shows them.";
  throw new GharialError(`no-such-${what}`, `there is no ${what} "${name}"`, { hint });
}

/** The service itself, then what it is an alias of, and so on to the one that has the image. */
export function lineageOf(catalog: Catalog, service: Service): NonEmpty<Service> {
  return [
    service,
    ...(service.aliasOf === undefined ? [] : lineageOf(catalog, serviceNamed(catalog, service.aliasOf))),
  ];
}

export function checkNewName(items: readonly { readonly name: string }[], name: string, what: string): void {
  if (!/^\w[\w.-]{0,62}$/.test(name)) {
    throw new InputError("bad-name", `"${name.slice(0, 80)}" cannot name a ${what}`, {
      hint: 'A name has up to 63 letters, digits, "_", "." and "-".',
    });
  }
  if (items.some((item) => item.name === name))
    throw new GharialError("name-taken", `there is a ${what} "${name}" already`);
}

/** iPXE has no quoting, so an argument with one of its signs could not stay text. */
export function readBootArguments(text: string = ""): string[] {
  const words = text.split(/\s+|,(?=[\w.-]+=)/).filter(Boolean);
  if (words.some((word) => word.startsWith("gharial.token=")))
    throw new InputError("bad-argument", "a token cannot be a boot argument, since anyone can fetch those");
  const odd = words.find((word) => !/^[\w@%+=:,./][\w@%+=:,./-]*$/.test(word));
  if (odd === undefined) return words;
  throw new InputError("bad-argument", `the boot argument "${odd.slice(0, 80)}" has a sign that iPXE cannot pass on`);
}

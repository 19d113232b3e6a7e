// Makes, changes and deletes services and their clients.
import { randomBytes } from "node:crypto";
import { basename, join } from "node:path";
import { GharialError, InputError } from "../base/errors.js";
import { sha256 } from "../base/hash.js";
import type { Operation } from "../base/log.js";
import { Scope } from "../base/scope.js";
import { readFact, SERVICE_ARCHITECTURE, toNumber } from "./facts.js";
import { IMAGE_PACKAGE, type ImageSource, importImage, removeImage } from "./images.js";
import {
  type Catalog,
  checkNewName,
  DEFAULT_SERVICE,
  type DhcpSettings,
  lineageOf,
  named,
  readBootArguments,
  type Service,
  serviceNamed,
} from "./model.js";
import type { Store } from "./store.js";

export interface ServiceOptions extends Operation, Partial<ImageSource> {
  /** By default made from the source's. */
  readonly name?: string;
  readonly aliasOf?: string;
  readonly architecture?: string;
  /** Where its files are kept; by default in the store. */
  readonly imageFolder?: string;
  readonly bootArguments?: string;
  /** The first address that full DHCP hands out, and how many. */
  readonly dhcp?: { readonly first: string; readonly count: number };
  readonly serverAddress?: string;
}

/** Returns the names of what it made. The first service also gets the alias that unknown clients boot. */
export async function createService(store: Store, options: ServiceOptions): Promise<string[]> {
  const { aliasOf, publisher, source = publisher && IMAGE_PACKAGE, architecture, imageFolder } = options;
  if ((aliasOf === undefined) === (source === undefined)) throw usage("give a source, or a service to be an alias of");
  if (aliasOf !== undefined && imageFolder !== undefined) throw usage("an alias has no image of its own");
  if (architecture !== undefined && readFact("arch", architecture) !== SERVICE_ARCHITECTURE.solaris.kernel) {
    throw usage(`Gharial installs only ${SERVICE_ARCHITECTURE.title}, and not ${architecture}`);
  }
  const name = options.name ?? (source === undefined ? "" : basename(source).replace(/\.iso$|@.*/i, ""));
  const bootArguments = readBootArguments(options.bootArguments);
  const dhcp = dhcpSettings(options);

  await using undo = new Scope();
  const made = await store.change(async (catalog) => {
    checkNewName(catalog.services, name, "service");
    if (aliasOf !== undefined) serviceNamed(catalog, aliasOf);
    const folder = imageFolder ?? join(store.folder, "images", name);
    const image = source === undefined ? undefined : await importImage({ source, publisher }, folder, options);
    if (image) undo.defer(() => removeImage(image));
    const blank = { enabled: true, manifest: [], profile: [] };
    const services: Service[] = [{ ...blank, name, aliasOf, image, bootArguments }];
    if (catalog.services.length === 0 && name !== DEFAULT_SERVICE) {
      services.push({ ...blank, name: DEFAULT_SERVICE, aliasOf: name, bootArguments: [] });
    }
    catalog.services.push(...services);
    catalog.dhcp = { ...catalog.dhcp, ...dhcp };
    return services.map((service) => service.name);
  });
  undo.move();
  return made;
}

function dhcpSettings({ dhcp, serverAddress }: ServiceOptions): DhcpSettings {
  const server = serverAddress === undefined ? {} : { server: readFact("ipv4", serverAddress) };
  if (!dhcp) return server;
  const last = toNumber(readFact("ipv4", dhcp.first)) + dhcp.count - 1;
  if (!Number.isInteger(dhcp.count) || dhcp.count < 1 || last >= 2 ** 32)
    throw usage("the count of addresses is out of range");
  return { ...server, range: [dhcp.first, [24, 16, 8, 0].map((shift) => (last >>> shift) & 255).join(".")] };
}

/** An empty value unsets a property. */
export function setService(store: Store, name: string, properties: Readonly<Record<string, string>>): Promise<void> {
  return store.change((catalog) => {
    const service = serviceNamed(catalog, name);
    const hint = "Choose from aliasof, default-manifest, boot-args and image-url.";
    for (const [property, value] of Object.entries(properties)) {
      if (property === "default-manifest")
        service.defaultManifest = value ? named(service.manifest, value, "manifest").name : undefined;
      else if (property === "boot-args") service.bootArguments = readBootArguments(value);
      else if (property === "image-url") service.imageUrl = value ? readImageUrl(value) : undefined;
      else if (property === "aliasof") redirect(catalog, service, serviceNamed(catalog, value));
      else throw usage(`there is no property "${property}"`, hint);
    }
  });
}

function redirect(catalog: Catalog, alias: Service, target: Service): void {
  if (alias.aliasOf === undefined) throw new GharialError("not-an-alias", `${alias.name} is no alias`);
  if (lineageOf(catalog, target).includes(alias))
    throw new GharialError("alias-loop", `${alias.name} would be an alias of itself`);
  alias.aliasOf = target.name;
}

function readImageUrl(text: string): string {
  if (/^http:\/\/[\w.:[\]-]+(\/[\w./~%+-]*)?$/.test(text)) return text.replace(/\/+$/, "");
  throw usage("image-url must be a plain http:// address of a folder, since iPXE has no HTTPS");
}

export function enableService(store: Store, name: string, enabled: boolean): Promise<void> {
  return store.change((catalog) => void (serviceNamed(catalog, name).enabled = enabled));
}

export function renameService(store: Store, name: string, newName: string): Promise<void> {
  return store.change((catalog) => {
    const service = serviceNamed(catalog, name);
    checkNewName(catalog.services, newName, "service");
    service.name = newName;
    for (const alias of catalog.services) if (alias.aliasOf === name) alias.aliasOf = newName;
    for (const client of catalog.clients) if (client.service === name) client.service = newName;
  });
}

/** With `withDependants`, its aliases and their clients go too. */
export async function deleteService(store: Store, name: string, withDependants: boolean): Promise<void> {
  const { image } = await store.change((catalog) => {
    const service = serviceNamed(catalog, name);
    const doomed = catalog.services
      .filter((other) => lineageOf(catalog, other).includes(service))
      .map((other) => other.name);
    const clients = catalog.clients.filter((client) => doomed.includes(client.service));
    const dependants = [...doomed.filter((other) => other !== name), ...clients.map(({ mac }) => mac)];
    if (dependants.length > 0 && !withDependants) {
      throw new GharialError("in-use", `${name} is used by ${dependants.slice(0, 10).join(", ")}`, {
        hint: "-r deletes those too.",
      });
    }
    catalog.services = catalog.services.filter((other) => !doomed.includes(other.name));
    catalog.clients = catalog.clients.filter((client) => !doomed.includes(client.service));
    return service;
  });
  if (image) removeImage(image);
}

export interface ClientOptions {
  readonly service: string;
  readonly bootArguments?: string;
  /** Gives it a new token, without which it is then served nothing. One that it has stays otherwise. */
  readonly token?: boolean;
}

/** Returns the new token, which is not stored and cannot be shown again. */
export function createClient(store: Store, address: string, options: ClientOptions): Promise<string | undefined> {
  const mac = readFact("mac", address);
  const bootArguments = readBootArguments(options.bootArguments);
  const token = options.token ? randomBytes(20).toString("hex") : undefined;
  return store.change((catalog) => {
    const { name: service } = serviceNamed(catalog, options.service);
    const tokenSha256 =
      token === undefined ? catalog.clients.find((client) => client.mac === mac)?.tokenSha256 : sha256(token);
    catalog.clients = [
      ...catalog.clients.filter((client) => client.mac !== mac),
      { mac, service, bootArguments, tokenSha256 },
    ];
    return token;
  });
}

export function deleteClient(store: Store, address: string): Promise<void> {
  const mac = readFact("mac", address);
  return store.change((catalog) => {
    if (!catalog.clients.some((client) => client.mac === mac))
      throw new GharialError("no-such-client", `there is no client ${mac}`);
    catalog.clients = catalog.clients.filter((client) => client.mac !== mac);
  });
}

export function usage(message: string, hint?: string): InputError {
  return new InputError("usage", message, { hint });
}

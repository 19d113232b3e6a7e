import * as z from "zod/mini";
import { ensure } from "../collections.js";
import { fnv1a } from "../disk.js";
import { Action, modeOf } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { payloadsOf } from "../formats/payloads.js";
import { hardlinkTarget, imagePath } from "../formats/validate.js";
import { DEHYDRATED, type ImageConfig, listProperty } from "../image/config.js";
import type { Image } from "../image/image.js";
import { recordFormat, uncheckedList } from "../records.js";
import { mediatorOf } from "./mediation.js";

const SHARDS = 256;
/** Stands for the system that an image was made in, whose folders were there before any package. */
export const HOST = "";

/** An action, and the package that it is from. */
export interface Delivered {
  readonly owner: CatalogPackage;
  readonly action: Action;
}

/**
 * A package's name. For a directory its mode, owner and group follow, or an empty text if the package only has things
 * in it. Very many packages share `usr`, and this spares reading their manifests.
 */
type Claim = readonly [name: string, directory?: string];
type Shard = Map<string, readonly Claim[]>;

const SHARD_FORMAT = recordFormat(
  "a file of claims",
  z.object({ claims: uncheckedList<[string, readonly Claim[]]>() }),
);

/**
 * Which packages have a say in each path, account and mediator of an image. It is spread over many small files, and the
 * entries of one folder share a file, so that a change reads and writes only a few.
 */
export class Claims {
  readonly #shards = new Map<number, Shard>();
  readonly #changed = new Set<number>();
  readonly #manifests = new Map<string, Map<string, Action[]>>();
  /** Nearly all paths have one claim, and those of a package share the list that holds it. */
  readonly #soleClaims = new Map<string, readonly Claim[]>();
  /** One key is asked about several times in a row. */
  #last = { key: "", index: shardOf("") };

  constructor(private readonly image: Image) {}

  on(key: string): readonly Claim[] {
    return this.#shard(this.#indexOf(key)).get(key) ?? [];
  }

  /** The actions of installed packages that claim `key`, but for the packages in `except`. */
  deliveredTo(key: string, except?: ReadonlySet<string>): Delivered[] {
    const claims = this.on(key);
    if (claims.length === 0) return [];
    const directories = new Map<string, Action>();
    return claims.flatMap(([name, directory]) => {
      const owner = except?.has(name) ? undefined : this.image.state.packages.get(name);
      if (!owner) return [];
      if (directory === undefined) return (this.#claimsOf(owner).get(key) ?? []).map((action) => ({ owner, action }));
      return { owner, action: ensure(directories, directory, () => directoryAction(key.slice(1), directory)) };
    });
  }

  /** Replaces the claims of the packages in `names`. */
  replace(key: string, names: ReadonlySet<string>, delivered: readonly Delivered[]): void {
    const [only] = delivered;
    if (only && delivered.length === 1 && this.on(key).length === 0) {
      const claim = toClaim(only.owner.name, only.action, key);
      const shared = ensure(this.#soleClaims, claim.join("\n"), () => [claim]);
      this.#set(key, shared);
      return;
    }
    const added = new Map(delivered.map(({ owner, action }) => [owner.name, toClaim(owner.name, action, key)]));
    this.#set(key, [...this.on(key).filter(([name]) => !names.has(name)), ...added.values()]);
  }

  addHostClaim(key: string): void {
    this.#set(key, [...this.on(key), [HOST, ""]]);
  }

  /** The files to write, relative to the image's records. */
  *changedFiles(): Generator<[path: string, content: string]> {
    for (const index of this.#changed) {
      yield [fileOf(index), SHARD_FORMAT.stringify({ claims: [...this.#shard(index)] })];
    }
  }

  #set(key: string, claims: readonly Claim[]): void {
    const index = this.#indexOf(key);
    if (claims.length > 0) this.#shard(index).set(key, claims);
    else this.#shard(index).delete(key);
    this.#changed.add(index);
  }

  #indexOf(key: string): number {
    if (key !== this.#last.key) this.#last = { key, index: shardOf(key) };
    return this.#last.index;
  }

  #shard(index: number): Shard {
    return ensure(this.#shards, index, () => new Map(SHARD_FORMAT.read(this.image.path(fileOf(index)))?.claims));
  }

  #claimsOf(owner: CatalogPackage): Map<string, Action[]> {
    const { image } = this;
    return ensure(this.#manifests, owner.name, () => claimsOf(image.manifest(owner).filter(image.filter.allows)));
  }
}

export function pathKey(path: string): string {
  return `/${imagePath(path)}`;
}

/** Under this key are the hard links to a file. */
export function hardlinksKey(path: string): string {
  return `hardlinks:${path}`;
}

/** Under this key are the directories that take in what is left in another. */
export function salvageKey(path: string): string {
  return `salvage:${imagePath(path)}`;
}

export function mediatorKey(name: string): string {
  return `mediator:${name}`;
}

/** Under this key are the actions whose payload the image keeps among its records: licences and certificates. */
export function keptPayloadKey(name: string): string {
  return `payload:${name}`;
}

/** Calls `visit` for everything that some actions of one package have a say in. The folders above each path count too. */
export function forEachClaim(actions: readonly Action[], visit: (key: string, action: Action) => void): void {
  const folders = new Set<string>();
  const addFoldersAbove = (path: string): void => {
    for (let parent = parentOf(path); parent !== "" && !folders.has(parent); parent = parentOf(parent))
      folders.add(parent);
  };
  for (const action of actions) {
    for (const key of keysOf(action)) visit(key, action);
    if (action.hasPath) addFoldersAbove(imagePath(action.key));
    else if (action.type === "legacy") addFoldersAbove(imagePath(pkginfoPath(action.key)));
  }
  for (const action of actions) if (action.hasPath) folders.delete(imagePath(action.key));
  for (const folder of folders) visit(`/${folder}`, directoryAction(folder, ""));
}

function claimsOf(actions: readonly Action[]): Map<string, Action[]> {
  const claims = new Map<string, Action[]>();
  forEachClaim(actions, (key, action) => claims.set(key, claims.get(key)?.concat(action) ?? [action]));
  return claims;
}

/** A directory that no action describes, but that has packaged things in it. */
export function isImplicit(action: Action): boolean {
  return action.type === "dir" && action.get("mode") === undefined;
}

export function pkginfoPath(svr4Name: string): string {
  return `var/sadm/pkg/${svr4Name}/pkginfo`;
}

/** Empty at the top. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

export function describeDirectory(action: Action): string {
  if (isImplicit(action)) return "";
  return [modeOf(action).toString(8), action.get("owner"), action.get("group")].join(" ");
}

function keysOf(action: Action): string[] {
  const { type } = action;
  if (type === "license" || type === "signature") return payloadsOf(action).map(keptPayloadKey);
  if (type === "user" || type === "group" || type === "driver" || type === "legacy") return [`${type}:${action.key}`];
  if (!action.hasPath) return [];
  const keys = [pathKey(action.key)];
  const mediator = mediatorOf(action);
  if (mediator !== undefined) keys.push(mediatorKey(mediator));
  if (type === "hardlink") keys.push(hardlinksKey(hardlinkTarget(action)));
  if (type === "dir") keys.push(...action.all("salvage-from").map(salvageKey));
  return keys;
}

function toClaim(name: string, action: Action, key: string): Claim {
  return action.type === "dir" && key.startsWith("/") ? [name, describeDirectory(action)] : [name];
}

function directoryAction(path: string, description: string): Action {
  const [mode, owner, group] = description === "" ? [] : description.split(" ");
  return Action.of("dir", { path, mode: mode?.padStart(4, "0"), owner, group });
}

function shardOf(key: string): number {
  return fnv1a(parentOf(key) || key) % SHARDS;
}

function fileOf(shard: number): string {
  return `state/claims/${shard}.json`;
}

/**
 * Tells whether an action is left out of an image because its publisher is dehydrated. Such an image lacks the files
 * that the publisher can deliver again, and keeps all that was or may be edited.
 */
export function dehydratedIn({ properties }: ImageConfig): (delivered: Delivered) => boolean {
  const publishers = listProperty(properties, DEHYDRATED);
  return ({ owner, action }) => publishers.includes(owner.publisher) && canDehydrate(action);
}

function canDehydrate(action: Action): boolean {
  if (action.type === "hardlink") return true;
  const isEditable = action.attributes.has("preserve") || action.attributes.has("overlay");
  return action.type === "file" && !isEditable && action.get("dehydrate") !== "false";
}

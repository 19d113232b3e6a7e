import { statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { InputError, type Place } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import type { Logger } from "../../base/log.js";
import { unique } from "../collections.js";
import { Action, contentName, requireAttribute } from "../formats/action.js";
import { type Fmri, formatFmri, type PackageId, parseFmri } from "../formats/fmri.js";
import { checkEach, formatManifest, isFmriAction, type PlacedAction } from "../formats/manifest.js";
import { formatTimestamp } from "../formats/time.js";
import { validateActions, validatePackage } from "../formats/validate.js";
import { batchesOf } from "../payload/pool.js";
import { withPayload } from "../payload/store.js";
import type { Listing } from "../repository/maintain.js";
import { type Destination, type Publication, publishWith } from "./publication.js";

export interface PublishOptions extends Listing {
  /** Where to look for the content of files and licences, in this order. By default, the working folder. */
  readonly folders?: readonly string[];
  /** Where else content lies, by the name that an action gives it. */
  readonly contents?: ReadonlyMap<string, string>;
  /** Files whose base name matches one of these keep their time of modification. */
  readonly timestamps?: readonly string[];
}

/** An action, and where its content lies if it has any. */
export interface Described {
  readonly action: Action;
  readonly file?: string;
  /** What an error about the action names: the file in a folder, or else the archive. */
  readonly place?: Place;
}

/** Publishes one package. The whole manifest is checked, and every file found, before anything is sent. */
export async function publishPackage(
  destination: Destination,
  manifest: readonly PlacedAction[],
  options: PublishOptions = {},
): Promise<PackageId> {
  const fmri = nameIn(manifest);
  const actions = checkActions(manifest, options, validatePackage);
  const publication = await destination.open(fmri);
  const fill = async (): Promise<string> => {
    const parts = storeContents(publication, actions, options, destination.log);
    if (!publication.takesParts) return joinParts(parts);
    await publication.add(formatManifest([Action.of("set", { name: "pkg.fmri", value: formatFmri(publication.id) })]));
    for await (const part of parts) await publication.add(part);
    return "";
  };
  return publishWith(publication, fill, options);
}

/** Adds to a publication that stays open. */
export async function addActions(
  publication: Publication,
  manifest: readonly PlacedAction[],
  options: PublishOptions = {},
): Promise<void> {
  const actions = checkActions(manifest, options, validateActions);
  await publication.add(await joinParts(storeContents(publication, actions, options)));
}

/** Returns the actions to publish, if they are sound and their files are there. */
function checkActions(
  manifest: readonly PlacedAction[],
  options: PublishOptions,
  validate: (actions: readonly PlacedAction[]) => void,
): Action[] {
  // A signature covers the time stamp, which is about to change.
  const kept = manifest.filter(({ action }) => !isFmriAction(action) && action.type !== "signature");
  validate(kept);
  checkEach(kept, ({ action }) => {
    if (action.payload !== undefined) findContent(action, options);
  });
  return kept.map(({ action }) => action);
}

/** Stores the files of one batch of actions after another, and gives the text of each batch as it is published. */
async function* storeContents(
  publication: Publication,
  actions: readonly Action[],
  options: PublishOptions,
  log?: Logger,
): AsyncGenerator<string> {
  for (const batch of batchesOf(actions, log)) {
    const sources = batch.items.map((action) => (action.payload === undefined ? "" : findContent(action, options)));
    const files = unique(sources).filter(Boolean);
    const stored = await publication.store(files, batch.log);
    const facts = new Map(files.map((file, index) => [file, stored[index]]));
    const complete = (action: Action, file: string = ""): Action => {
      const payload = facts.get(file);
      if (!payload) return action;
      const keepsTime = (options.timestamps ?? []).length > 0;
      return withPayload(keepsTime ? withTimestamp(action, statSync(file).mtime, options.timestamps) : action, payload);
    };
    yield batch.items.map((action, index) => formatManifest([complete(action, sources[index])])).join("");
  }
}

async function joinParts(parts: AsyncIterable<string>): Promise<string> {
  let text = "";
  for await (const part of parts) text += part;
  return text;
}

export function withTimestamp(action: Action, modified: Date, patterns: readonly string[] = []): Action {
  const isWanted = action.type === "file" && patterns.some((pattern) => matchesGlob(basename(action.key), pattern));
  return isWanted ? action.with({ timestamp: formatTimestamp(modified) }) : action;
}

function nameIn(manifest: readonly PlacedAction[]): Fmri {
  const names: Fmri[] = [];
  checkEach(
    manifest.filter(({ action }) => isFmriAction(action)),
    ({ action }) => {
      const { version, ...stem } = parseFmri(requireAttribute(action, "value"));
      if (!version) throw new InputError("bad-fmri", "pkg.fmri has no version");
      if (names.length > 0) throw new InputError("bad-fmri", "the manifest names its package a second time");
      names.push({ ...stem, version: version.withTimestamp(undefined) });
    },
  );
  if (names[0]) return names[0];
  throw new InputError("bad-fmri", "the manifest does not name its package", {
    hint: "Add a line such as: set name=pkg.fmri value=NAME@1.0",
  });
}

function findContent(action: Action, { folders = [], contents }: PublishOptions): string {
  const name = contentName(action);
  const inFolders = folders.map((folder) => resolve(folder, name.replace(/^\/+/, "")));
  const fallback = folders.length === 0 || name.startsWith("/") ? [resolve(name)] : [];
  const places = [...inFolders, contents?.get(name) ?? [], ...fallback].flat();
  const file = places.find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  if (file !== undefined) return file;
  throw new InputError("no-such-file", `there is no file ${name} in ${folders.join(" or ") || "the working folder"}`);
}

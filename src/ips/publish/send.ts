import { statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { InputError } from "../../base/errors.js";
import { unique } from "../collections.js";
import { type Action, NO_HASH } from "../formats/action.js";
import { type Fmri, type PackageId, parseFmri } from "../formats/fmri.js";
import { matchesGlob } from "../formats/glob.js";
import { checkEach, formatManifest, isFmriAction, type PlacedAction } from "../formats/manifest.js";
import { formatTimestamp } from "../formats/time.js";
import { validateActions, validatePackage } from "../formats/validate.js";
import { withPayload } from "../payload/store.js";
import { type Destination, type Listing, type Publication, publishWith } from "./destination.js";

export interface PublishOptions extends Listing {
  /** Where to look for the content of files and licences, in this order. By default, the working folder. */
  readonly folders?: readonly string[];
  /** Where else content lies, by the name that an action gives it. */
  readonly contents?: ReadonlyMap<string, string>;
  /** Files whose base name matches one of these keep their time of modification. */
  readonly timestamps?: readonly string[];
}

/** Publishes one package. The whole manifest is checked, and every file found, before anything is sent. */
export async function publishPackage(
  destination: Destination,
  manifest: readonly PlacedAction[],
  options: PublishOptions = {},
): Promise<PackageId> {
  const fmri = nameIn(manifest);
  const fill = prepare(manifest, options);
  const publication = await destination.open(fmri);
  return publishWith(publication, () => fill(publication), options);
}

/** Adds to a publication that stays open. */
export async function addActions(
  publication: Publication,
  manifest: readonly PlacedAction[],
  options: PublishOptions = {},
): Promise<void> {
  await publication.add(await prepare(manifest, options, validateActions)(publication));
}

/** Checks actions and finds their files. The result stores those, and gives the actions as they are published. */
function prepare(
  manifest: readonly PlacedAction[],
  options: PublishOptions,
  validate: (actions: readonly PlacedAction[]) => void = validatePackage,
): (publication: Publication) => Promise<string> {
  // A signature covers the time stamp, which is about to change.
  const kept = manifest.filter(({ action }) => !isFmriAction(action) && action.type !== "signature");
  validate(kept);
  const sources = new Map<Action, string>();
  checkEach(kept, ({ action }) => {
    if (action.payload !== undefined) sources.set(action, findContent(action, options));
  });
  return async (publication) => {
    const files = unique(sources.values());
    const stored = await publication.store(files);
    const facts = new Map(files.map((file, index) => [file, stored[index]]));
    const complete = ({ action }: PlacedAction): Action => {
      const file = sources.get(action) ?? "";
      const payload = facts.get(file);
      return payload ? withPayload(withTimestamp(action, statSync(file).mtime, options.timestamps), payload) : action;
    };
    return kept.map((placed) => formatManifest([complete(placed)])).join("");
  };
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
      const { version, ...stem } = parseFmri(action.get("value") ?? "");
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
  const name = action.payload === NO_HASH ? action.key : (action.payload ?? "");
  const inFolders = folders.map((folder) => resolve(folder, name.replace(/^\/+/, "")));
  const fallback = folders.length === 0 || name.startsWith("/") ? [resolve(name)] : [];
  const places = [...inFolders, contents?.get(name) ?? [], ...fallback].flat();
  const file = places.find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  if (file !== undefined) return file;
  throw new InputError("no-such-file", `there is no file ${name} in ${folders.join(" or ") || "the working folder"}`);
}

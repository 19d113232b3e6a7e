import { writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { GharialError } from "../../base/errors.js";
import { makeFolders, removeTree, syncPath, writeFileAtomic } from "../../base/files.js";
import { Tree } from "../../base/tree.js";
import { listFolder } from "../disk.js";
import type { TagSettings } from "../formats/tags.js";
import { editProperties, type ImageConfig, type PropertyEdit } from "./config.js";
import {
  CONFIG_FILE,
  formatConfig,
  formatState,
  Image,
  metadataOf,
  STATE_FILE,
  SYSTEM_METADATA,
  USER_METADATA,
} from "./image.js";
import { editPublishers, type NetworkOptions, type PublisherEdit } from "./publishers.js";
import { refreshCatalogs } from "./refresh.js";

export interface CreateOptions extends NetworkOptions, Partial<TagSettings> {
  /** `full` by default. A user's image keeps its records in a hidden folder, the others in `var/pkg`. */
  readonly type?: ImageConfig["type"];
  readonly zone?: boolean;
  /** Allows a folder that is not empty. An image that is there forgets its packages, and their files stay. */
  readonly force?: boolean;
  readonly publishers?: readonly PublisherEdit[];
  readonly properties?: readonly PropertyEdit[];
  /** Off, no publisher is contacted that was given by name. */
  readonly refresh?: boolean;
}

/** Makes an image. If a publisher cannot be used, nothing is left behind. */
export async function createImage(path: string, options: CreateOptions = {}): Promise<Image> {
  const { type = "full", force = false, publishers = [], refresh = true } = options;
  const root = resolve(path);
  const metadata = type === "user" ? USER_METADATA : SYSTEM_METADATA;
  const earlier = metadataOf(root);
  const hosted = holdsOtherThings(root, "", metadata);
  if (!force && (earlier !== undefined || hosted)) {
    const problem = earlier === undefined ? `${root} is not empty` : `there is an image at ${root} already`;
    throw new GharialError("exists", problem, { hint: "With -f, the image is made there all the same." });
  }
  if (new Tree(root).resolve(metadata) !== join(root, metadata)) {
    throw new GharialError("outside-image", `${join(root, metadata)} lies behind a symbolic link`);
  }
  const config = await editPublishers(newConfig({ ...options, type }, hosted), publishers, options);

  using _lock = earlier === undefined ? undefined : Image.open(root).lock();
  const firstMade = makeFolders(join(root, metadata));
  try {
    const place = { config, catalogs: join(root, metadata, "catalogs") };
    if (refresh) await refreshCatalogs(place, { ...options, everyOrigin: true });
  } catch (error) {
    if (firstMade !== undefined) removeTree(firstMade);
    throw error;
  }
  if (earlier !== undefined) forget(join(root, earlier));
  writeRecords(join(root, metadata), config);
  return Image.open(root);
}

function newConfig(options: CreateOptions & Pick<ImageConfig, "type">, hosted: boolean): ImageConfig {
  const variants = {
    "variant.arch": process.arch === "arm64" ? "aarch64" : "i386",
    "variant.opensolaris.zone": options.zone ? "nonglobal" : "global",
    ...options.variants,
  };
  const properties = editProperties({}, options.properties ?? []);
  const unset = { publishers: [], mediators: {}, frozen: {}, avoided: [] };
  return { version: 1, type: options.type, hosted, variants, facets: options.facets ?? {}, properties, ...unset };
}

/** What an interrupted attempt left of the records does not count, nor does a new file system's `lost+found`. */
function holdsOtherThings(root: string, folder: string, metadata: string): boolean {
  return listFolder(join(root, folder)).some((name) => {
    const path = join(folder, name);
    if (path === metadata) return listFolder(join(root, path)).includes("pkg5.image");
    return path === dirname(metadata) ? holdsOtherThings(root, path, metadata) : path !== "lost+found";
  });
}

function forget(folder: string): void {
  for (const name of [CONFIG_FILE, "state", "manifests", "payloads", "index"]) {
    removeTree(join(folder, name));
  }
}

/** The configuration comes last: it is what makes the folder an image. */
function writeRecords(folder: string, config: ImageConfig): void {
  makeFolders(dirname(join(folder, STATE_FILE)));
  writeFileSync(join(folder, "lock"), "", { flag: "a" });
  writeFileAtomic(join(folder, STATE_FILE), formatState({ packages: new Map(), mediations: {} }));
  writeFileAtomic(join(folder, CONFIG_FILE), formatConfig(config));
  syncPath(dirname(folder));
}

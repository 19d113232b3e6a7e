import { constants, copyFileSync, linkSync, renameSync, unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { Tree } from "../../base/tree.js";
import { draftName, listFolder, statIfPresent } from "../disk.js";
import { ATTRS, isCatalogFile } from "../formats/catalog.js";
import { formatP5i } from "../formats/p5i.js";
import { isPayloadName } from "../formats/payloads.js";
import { refreshPublisher } from "./maintain.js";
import { listedManifests } from "./query.js";
import type { Repository } from "./repository.js";

const VERSIONS = "pkg-server gharial-static\ncatalog 1\nfile 1\nmanifest 0\npublisher 0 1\nversions 0\n";

/**
 * Lays publishers out as the files that a client asks a depot for, so that any web server can serve them. Run again, it
 * writes only what is new, and a client that comes meanwhile finds the old state or the new.
 */
export async function exportStatic(
  repository: Repository,
  publishers: readonly string[],
  folder: string,
): Promise<void> {
  const tree = new Tree(folder);
  if (listFolder(folder).length > 0 && !tree.read("versions/0/index.html")?.includes("gharial-static")) {
    throw new GharialError("exists", `${folder} is neither empty nor an earlier export`);
  }
  tree.write("versions/0/index.html", VERSIONS);
  for (const publisher of publishers) {
    if (!statIfPresent(repository.folder(publisher, "catalog", ATTRS))) await refreshPublisher(repository, publisher);
    using _lock = await repository.lock(publisher);
    exportPublisher(repository, publisher, join(folder, publisher));
    tree.write(`${publisher}/versions/0/index.html`, VERSIONS);
    tree.write(`${publisher}/publisher/0/index.html`, formatP5i([repository.publisherInfo(publisher)]));
  }
  const exported = repository.publishers().filter((name) => tree.exists(`${name}/catalog/1/${ATTRS}`));
  const first = repository.defaultPublisher;
  const ordered = exported.sort((a, b) => Number(b === first) - Number(a === first));
  tree.write("publisher/0/index.html", formatP5i(ordered.map((name) => repository.publisherInfo(name))));
  syncFileSystem(folder);
}

function exportPublisher(repository: Repository, publisher: string, folder: string): void {
  const store = repository.folder(publisher, "file");
  const payloads = listFolder(store).flatMap((shard) => listFolder(join(store, shard)).filter(isPayloadName));
  const catalog = listFolder(repository.folder(publisher, "catalog")).filter(
    (name) => isCatalogFile(name) && name !== ATTRS,
  );
  // Nothing is listed before it can be fetched.
  const files = new Map([
    ...payloads.map((name) => [join(folder, "file/1", name), repository.payloadFile(publisher, name)] as const),
    ...listedManifests(repository, publisher).map(
      ({ id }) =>
        [join(folder, "manifest/0", `${id.name}@${String(id.version)}`), repository.manifestFile(id)] as const,
    ),
    ...[...catalog, ATTRS].map(
      (name) => [join(folder, "catalog/1", name), repository.folder(publisher, "catalog", name)] as const,
    ),
  ]);
  for (const [to, from] of files) place(from, to);
  for (const operation of ["file", "manifest", "catalog"]) prune(join(folder, operation), files);
}

/** A repository never changes a file in place, so a hard link is as good as a copy. */
function place(from: string, to: string): void {
  const source = statIfPresent(from);
  const present = statIfPresent(to);
  const isSame = source?.ino === present?.ino && source?.dev === present?.dev;
  if (source && present?.size === source.size && (isSame || present.mtimeMs > source.ctimeMs)) return;
  const draft = draftName(to);
  makeFolders(dirname(to));
  try {
    linkSync(from, draft);
  } catch (error) {
    if (!hasCode(error, "EXDEV", "EPERM", "EMLINK")) throw error;
    copyFileSync(from, draft, constants.COPYFILE_FICLONE);
  }
  renameSync(draft, to);
}

function prune(folder: string, wanted: ReadonlyMap<string, string>): void {
  for (const path of listFolder(folder).map((name) => join(folder, name))) {
    if (wanted.has(path)) continue;
    if (statIfPresent(path)?.isDirectory()) prune(path, wanted);
    else unlinkSync(path);
  }
}

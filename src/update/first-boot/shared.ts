// Gives the shared datasets what the update wrote to them, such as a new service's log folder. Nothing is deleted there.
import { isWithin } from "../../base/files.js";
import { Scope } from "../../base/scope.js";
import { BEFORE_UPDATE } from "../../be/facts.js";
import { childOf, isFolder, isSame, type Node, namesIn, nodeAt, topOf } from "../../be/files.js";
import type { Pool } from "../../storage/pool.js";
import type { Classifier, DataFolder } from "../kinds/classifier.js";
import { LOGS } from "../kinds/rules.js";
import { appendNewLines, setAside } from "../merge/apply.js";
import type { IdMoves } from "../merge/ids.js";
import { draftBeside, TreeWriter } from "../merge/writer.js";
import { type HeldLayer, heldLayers, isWhiteout, walk } from "../overlays.js";

/** A file that differs from the shared dataset's, or a folder that is new with all in it. */
interface HeldWrite {
  /** From the dataset's top. */
  readonly path: string;
  readonly written: Node;
  readonly present: Node | undefined;
}

interface OpenLayer extends HeldLayer {
  readonly root: string;
  readonly writes: readonly HeldWrite[];
}

/** The writes to one service's folder. */
interface Group extends DataFolder {
  readonly layer: OpenLayer;
  readonly writes: HeldWrite[];
}

export interface Release {
  readonly classifier: Classifier;
  readonly idMoves: IdMoves;
  /** The folders that scripts will write again. */
  readonly redone: readonly string[];
  /** When the update was made. */
  readonly began: Date;
  /** The uuid of the update, and the top of the system that keeps its conflicts. */
  readonly uuid: string;
  readonly target: string;
}

export class SharedWrites implements AsyncDisposable {
  private constructor(
    private readonly pool: Pool,
    private readonly layers: readonly OpenLayer[],
    private readonly resources: Scope,
  ) {}

  /** `update` is the top of the system that holds the writes back. */
  static async open(pool: Pool, update: string): Promise<SharedWrites> {
    await using scope = new Scope();
    const layers: OpenLayer[] = [];
    for (const layer of heldLayers(update, await pool.list())) {
      const { root } = scope.use(await pool.open(layer.dataset));
      layers.push({ ...layer, root, writes: compare("", layer.top, topOf(root)) });
    }
    return new SharedWrites(pool, layers, scope.move());
  }

  /** The folders that were there before, and in which the update has changed something. */
  changedFolders(classifier: Classifier): DataFolder[] {
    return this.#groups(classifier)
      .filter(existsAlready)
      .map(({ folder, service }) => ({ folder, service }));
  }

  async release({ classifier, idMoves, redone, began, uuid, target }: Release): Promise<void> {
    const groups = this.#groups(classifier);
    const isBusy = (group: Group): boolean =>
      !redone.includes(group.folder) && hasChangedSince(presentFolder(group), began);
    const busy = groups.filter(isBusy);
    const migrated = groups.filter((group) => existsAlready(group) && !busy.includes(group));
    for (const dataset of new Set(migrated.map(({ layer }) => layer.dataset))) await this.#snapshotOnce(dataset, uuid);

    for (const group of groups) {
      const { layer, writes, folder } = group;
      if (busy.includes(group)) {
        for (const { path, written } of writes) setAside(new TreeWriter(target), layer.mountpoint + path, written);
      } else if (redone.includes(folder)) {
        // No script unpacks a package's own files again.
        const isOwned = (path: string): boolean => classifier.isOwned(layer.mountpoint + path);
        placeOnly(layer.root, writes, idMoves, isOwned);
      } else {
        placeTogether(layer.root, writes, idMoves);
      }
    }
    for (const { root, writes } of this.layers.filter(isLog)) {
      for (const write of writes) {
        if (!write.present) placeTogether(root, [write], idMoves);
        else if (write.path.endsWith(".log")) appendNewLines(write.written, write.present);
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.resources[Symbol.asyncDispose]();
  }

  #groups(classifier: Classifier): Group[] {
    const groups = new Map<string, Group>();
    for (const layer of this.layers.filter((one) => !isLog(one))) {
      for (const write of layer.writes) {
        const path = layer.mountpoint + write.path;
        const found = classifier.dataFolderOf(path, write.written) ?? { folder: path, service: path };
        const folder = isWithin(found.folder, layer.mountpoint) ? found.folder : layer.mountpoint;
        const group = groups.get(folder) ?? { ...found, folder, layer, writes: [] };
        groups.set(folder, group);
        group.writes.push(write);
      }
    }
    return [...groups.values()];
  }

  /** The old system shares this data too. If the trial fails, this snapshot has it as that system left it. */
  async #snapshotOnce(dataset: string, uuid: string): Promise<void> {
    const name = `${dataset}@before-${uuid.slice(0, 8)}`;
    const { snapshots } = await this.pool.list();
    if (!snapshots.some((snapshot) => snapshot.name === name))
      await this.pool.snapshot(name, { [BEFORE_UPDATE]: uuid });
  }
}

function isLog({ mountpoint }: HeldLayer): boolean {
  return isWithin(mountpoint, LOGS);
}

function compare(path: string, written: Node | undefined, present: Node | undefined): HeldWrite[] {
  if (!written || isWhiteout(written)) return [];
  if (!isFolder(written) || !isFolder(present)) return isSame(written, present) ? [] : [{ path, written, present }];
  return namesIn(written).flatMap((name) => compare(`${path}/${name}`, childOf(written, name), childOf(present, name)));
}

function presentFolder({ layer, folder }: Group): Node | undefined {
  return nodeAt(layer.root, folder.slice(layer.mountpoint.length));
}

function existsAlready(group: Group): boolean {
  return presentFolder(group) !== undefined;
}

function hasChangedSince(top: Node | undefined, time: Date): boolean {
  if (!top) return false;
  if (top.stats.ctime >= time) return true;
  for (const [, { stats }] of walk(top)) if (stats.ctime >= time) return true;
  return false;
}

/** Places the wanted ones among the writes and all that is in them. */
function placeOnly(
  root: string,
  writes: readonly HeldWrite[],
  idMoves: IdMoves,
  isWanted: (path: string) => boolean,
): void {
  const nodes = writes.flatMap(({ path, written }) => [[path, written] as const, ...walk(written, path)]);
  const writer = new TreeWriter(root);
  const files: HeldWrite[] = [];
  for (const [path, written] of nodes.filter(([one, node]) => isWanted(one) && !isWhiteout(node))) {
    const present = writer.find(path);
    if (!isFolder(written)) files.push({ path, written, present });
    else if (!present) writer.copy(path, written, idMoves);
  }
  placeTogether(root, files, idMoves);
}

/** All are copied under other names first, so that a full pool leaves the folder as it was. */
function placeTogether(root: string, writes: readonly HeldWrite[], idMoves: IdMoves): void {
  const writer = new TreeWriter(root);
  const drafts = writes.map((write, index) => ({ ...write, draft: draftBeside(write.path, index) }));
  try {
    for (const { draft, written } of drafts) {
      writer.removeTree(draft);
      writer.copyTree(draft, written, idMoves, isWhiteout);
    }
    for (const { draft, path, present } of drafts) if (!isFolder(present)) writer.rename(draft, path);
  } finally {
    for (const { draft } of drafts) writer.removeTree(draft);
  }
}

import { appendFileSync, readFileSync } from "node:fs";
import { isFolder, type Node, namesIn, parentOf } from "../../be/files.js";
import { CONFLICTS } from "../paths.js";
import { type IdMoves, NO_MOVES } from "./ids.js";
import { type Roots, type Side, Sides, type Step } from "./plan.js";
import { TreeWriter } from "./writer.js";

/** `target` is the top of the tree to change. If this fails half-way, the caller throws that tree away. */
export function applySteps(steps: readonly Step[], roots: Roots, target: string, idMoves: IdMoves = NO_MOVES): void {
  const sides = new Sides(roots);
  const writer = new TreeWriter(target);
  const movesFor = (side: Side): IdMoves => (side === "running" ? NO_MOVES : idMoves);
  // A stable sort keeps the order of several steps for one path.
  const ordered = steps.toSorted((a, b) => (a.path < b.path ? -1 : a.path > b.path ? 1 : 0));
  for (const { action, path } of ordered.toReversed()) if (action === "remove") writer.remove(path);

  for (const step of ordered) {
    const { path } = step;
    if (step.action === "copy") {
      const source = sides.at(step.from, step.source ?? path);
      if (!source) continue;
      writer.makeFolders(parentOf(path), (folder) => sides.at(step.from, folder));
      if (!isFolder(source)) rescueContent(writer, path);
      writer.copy(path, source, movesFor(step.from));
    } else if (step.action === "write") {
      writer.makeFolders(parentOf(path), (folder) => sides.at(step.like, folder));
      writer.write(path, Buffer.from(step.content, "latin1"), sides.at(step.like, path), movesFor(step.like));
    } else if (step.action === "restyle") {
      const model = sides.at(step.like, path);
      if (model) writer.restyle(path, model, movesFor(step.like));
    } else if (step.action === "append") {
      appendNewLines(sides.at("updateData", path), writer.find(path));
    } else if (step.action === "set-aside") {
      setAside(writer, path, sides.at(step.from, path));
    }
  }
}

/** Keeps the losing side of a conflict where no program will take it for configuration. */
export function setAside(writer: TreeWriter, path: string, loser: Node | undefined): void {
  const place = makeRoomAside(writer, loser ? path : `${path}.removed`);
  if (loser) writer.copyTree(place, loser);
  else writer.write(place, Buffer.alloc(0), undefined);
}

/** A package can put a link where it had a folder. What else is in that folder must not be lost with it. */
function rescueContent(writer: TreeWriter, path: string): void {
  if (namesIn(writer.find(path)).length > 0) writer.rename(path, makeRoomAside(writer, path));
}

/** An earlier conflict may have left a file or link where a folder is needed. */
function makeRoomAside(writer: TreeWriter, path: string): string {
  const place = CONFLICTS + path;
  for (let folder = parentOf(place); folder.length >= CONFLICTS.length; folder = parentOf(folder)) {
    if (!isFolder(writer.find(folder))) writer.removeTree(folder);
  }
  writer.makePrivateFolder(CONFLICTS);
  writer.removeTree(place);
  return place;
}

/** The update's copy of a log starts with the lines that the log had then. */
export function appendNewLines(written: Node | undefined, present: Node | undefined): void {
  if (!written?.stats.isFile() || !present?.stats.isFile()) return;
  const theirs = readFileSync(present.location);
  const ours = readFileSync(written.location);
  const firstDifference = ours.findIndex((byte, at) => byte !== theirs[at]);
  if (firstDifference < 0) return;
  const added = ours.subarray(ours.subarray(0, firstDifference).lastIndexOf("\n") + 1);
  if (!theirs.includes(added)) appendFileSync(present.location, added);
}

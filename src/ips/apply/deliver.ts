import { linkSync, readlinkSync, symlinkSync } from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { isWithin } from "../../base/files.js";
import { isRoot } from "../../base/host.js";
import type { Logger } from "../../base/log.js";
import { statIfPresent } from "../disk.js";
import { type Action, modeOf, requireAttribute } from "../formats/action.js";
import { parseTimestamp } from "../formats/time.js";
import { hardlinkTarget, imagePath } from "../formats/validate.js";
import type { Image } from "../image/image.js";
import { applyAttributes, type FileAttributes, readAttributes, xattrsFor } from "../payload/attributes.js";
import { mayHaveHoles } from "../payload/unpack.js";
import { type Delivered, dehydratedIn, hardlinksKey, isImplicit, pathKey } from "../plan/claims.js";
import { isInForce } from "../plan/mediation.js";
import { type Change, type Plan, packageOf } from "../plan/plan.js";
import type { Fetcher, PayloadRequest } from "../transport/fetcher.js";
import type { Accounts } from "./accounts.js";
import { copyFile } from "./copy.js";
import { chooseTreatment, isEdited, isPreservedLink, retainsContent } from "./preserve.js";
import type { Transaction } from "./transaction.js";

export interface Arrival extends Change {
  readonly after: Delivered;
}

/** A preserved file that moves to another path, and whose edits go with it. */
export interface Predecessor {
  readonly change: Change;
  readonly action: Action;
  readonly file: string;
  readonly isEdited: boolean;
}

/** Stages the directories, files and links of a plan. */
export class Delivery {
  /** Until this is set, files are staged as this process's own. */
  accounts: Accounts | undefined;
  readonly #setsOwners = isRoot();
  #requests: PayloadRequest[] = [];
  /** The paths that get a new inode, which hard links must follow. */
  readonly #rewritten: string[] = [];

  constructor(
    private readonly tx: Transaction,
    private readonly image: Image,
    private readonly plan: Plan,
  ) {}

  directory({ before, after: { action }, repair }: Arrival): void {
    const path = imagePath(action.key);
    const place = this.#folderPlace(path, repair !== undefined);
    const existed = this.tx.stat(place) !== undefined;
    if (existed && !before && this.image.config.hosted) this.plan.claims.addHostClaim(pathKey(path));
    if (isImplicit(action)) return;
    this.tx.makeFolder(place);
    this.tx.setAttributes(place, this.attributesFor(action, before?.action));
  }

  file(change: Arrival, predecessor?: Predecessor): void {
    const { tx } = this;
    const { owner, action } = change.after;
    const place = this.#placeFor(action);
    const previous = predecessor?.action ?? (change.before?.action.type === "file" ? change.before.action : undefined);
    const present = predecessor?.file ?? tx.fileAt(place);
    const treatment = chooseTreatment({
      change,
      action,
      previous,
      exists: present !== undefined,
      isEdited: () => predecessor?.isEdited ?? (!previous || isEdited(tx, place, previous)),
      isNewPackage: !this.image.state.packages.has(owner.name),
      mayRetain: retainsContent(this.image),
    });
    if (treatment.kind === "salvage" || predecessor) tx.salvage(place);
    if (predecessor && (treatment.kind !== "write" || treatment.newAs)) this.#copy(predecessor.file, place);
    if (treatment.kind === "keep" && tx.fileAt(place)) tx.setAttributes(place, this.attributesFor(action, previous));
    if (treatment.kind !== "write") return;

    if (treatment.salvageFirst) tx.salvage(place);
    if (treatment.oldAs && present !== undefined) this.#copy(present, place + treatment.oldAs);
    const path = this.#stage(place + (treatment.newAs ?? ""));
    const into = { ...this.attributesFor(action), path, isSparse: mayHaveHoles(action) };
    this.#requests.push({ publisher: owner.publisher, action, into });
    const isLinkedTo = this.plan.claims.on(hardlinksKey(imagePath(action.key))).length > 0;
    if (!treatment.newAs && isLinkedTo) this.#rewritten.push(imagePath(action.key));
  }

  /** Writes the content of the files that were staged since the last call. */
  async unpack(fetcher: Fetcher, title?: string, log?: Logger): Promise<void> {
    await fetcher.unpack(this.#requests.splice(0), title, log);
  }

  /** Makes the new hard links, and those again whose file was replaced. The files have their content by now. */
  hardlinks(arrivals: readonly Arrival[]): void {
    const pending = new Map(arrivals.map(({ after: { action } }) => [imagePath(action.key), action]));
    const targets = new Set([...this.#rewritten, ...pending.keys()]);
    for (const target of targets) {
      for (const action of this.#linksTo(target)) {
        targets.add(imagePath(action.key));
        pending.set(imagePath(action.key), action);
      }
    }
    const make = (path: string): void => {
      const action = pending.get(path);
      if (!action) return;
      pending.delete(path);
      make(hardlinkTarget(action));
      const file = this.tx.fileAt(this.#placeFor(action, hardlinkTarget(action)));
      if (file === undefined) throw new GharialError("no-target", `the hard link ${path} has no file to lead to`);
      linkSync(file, this.#stage(this.#placeFor(action)));
    };
    for (const path of [...pending.keys()]) make(path);
  }

  link({ after: { action }, before, repair }: Arrival): void {
    const place = this.#placeFor(action);
    const isPreserved = isPreservedLink(action);
    if (isPreserved && !repair && before?.action.type === "link" && !this.#isAsDelivered(place, before.action)) return;
    if ((!before || isPreserved) && this.tx.stat(place)?.isFile()) this.tx.salvage(place);
    symlinkSync(requireAttribute(action, "target"), this.#stage(place));
  }

  attributesFor(action: Action, previous?: Action): FileAttributes {
    const time = parseTimestamp(action.get("timestamp"));
    return {
      mode: modeOf(action),
      owner: this.#setsOwners ? this.accounts?.ownerOf(action) : undefined,
      time: time && time.getTime() / 1000,
      xattrs: xattrsFor(action, previous),
    };
  }

  #isAsDelivered(place: string, link: Action): boolean {
    if (!this.tx.stat(place)?.isSymbolicLink()) return false;
    return readlinkSync(this.tx.onDisk(place)) === link.get("target");
  }

  #linksTo(path: string): Action[] {
    const { claims, packages, mediations } = this.plan;
    if (claims.on(hardlinksKey(path)).length === 0) return [];
    const names = new Set(claims.on(hardlinksKey(path)).map(([name]) => name));
    const changing = packages.filter(({ to }) => to && names.has(to.name));
    const staying = claims.deliveredTo(hardlinksKey(path), new Set(changing.map((change) => packageOf(change).name)));
    const arriving = changing.flatMap(({ to, after }) =>
      to ? after.filter(({ type }) => type === "hardlink").map((action) => ({ owner: to, action })) : [],
    );
    const isAbsent = dehydratedIn(this.plan.config);
    return [...arriving, ...staying]
      .filter((link) => !isAbsent(link))
      .map(({ action }) => action)
      .filter((link) => link.type === "hardlink" && hardlinkTarget(link) === path && isInForce(link, mediations));
  }

  /** A repair replaces a link that leads nowhere. Anything else refuses it. */
  #folderPlace(path: string, mayReplaceLink: boolean): string {
    try {
      return this.tx.resolveFolder(path);
    } catch (error) {
      if (!mayReplaceLink || !hasCode(error, "outside-image")) throw error;
      this.tx.salvage(this.tx.resolve(path));
      return this.tx.resolveFolder(path);
    }
  }

  #placeFor(action: Action, path: string = imagePath(action.key)): string {
    const place = this.tx.resolve(path);
    const { metadata } = this.image;
    if (!isWithin(place, metadata) && !isWithin(metadata, place)) return place;
    throw new GharialError("reserved-path", `the ${action.type} ${action.key} would touch the image's own records`);
  }

  /** A folder that is in the way is salvaged, unless it is empty. */
  #stage(place: string): string {
    if (this.tx.stat(place)?.isDirectory()) {
      if (this.tx.list(place).length > 0) this.tx.salvage(place);
      else this.tx.removeFolder(place);
    }
    return this.tx.stage(place);
  }

  #copy(file: string, place: string): void {
    if (!statIfPresent(file)) return;
    const location = this.#stage(place);
    copyFile(file, location);
    applyAttributes(location, readAttributes(file));
  }
}

import { chownSync, existsSync, ftruncateSync, realpathSync, renameSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { type GharialError, hasCode, InputError, unlessMissing } from "../base/errors.js";
import { removeFile, syncPath, withOpen } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { formatSize, GiB } from "../base/size.js";
import { renameNoReplace } from "../base/syscalls.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Destination } from "./destination.js";
import type { DiscoveredDisk } from "./discovery/model.js";
import { applyDiskPlan } from "./partitioner.js";
import { planTarget, type TargetPlan } from "./plan.js";
import { diskSpecs } from "./pools.js";
import { DEFAULT_IMAGE_SIZE, leastDiskSize, roundDown, sizeArgumentFor } from "./sizing.js";

export interface ImageOptions {
  /** In bytes; 8 GiB by default. */
  readonly size?: number;
  /** Of the disk that the image is for: 512, the default, or 4096. */
  readonly sectorSize?: number;
  /** Replaces an existing image, once the new one is whole. */
  readonly force?: boolean;
}

/** An image's machine is not known. Automatic swap and dump partitions suit a small one. */
const ASSUMED_MEMORY = 2 * GiB;

/** An image that is written under another name, and appears under its own only when it is whole. */
export class ImageFile implements Destination {
  readonly kind = "image";
  readonly isResumed = false;
  readonly name: string;
  readonly draft: string;
  readonly workFolder: string;
  readonly #disk: DiscoveredDisk;
  readonly #replace: boolean;

  /** Checks that the image can be made, and makes nothing. */
  constructor(path: string, { size = DEFAULT_IMAGE_SIZE, sectorSize = 512, force = false }: ImageOptions = {}) {
    this.name = unlessMissing(() => realpathSync(path)) ?? resolve(path);
    this.draft = `${this.name}.gharial-draft`;
    this.workFolder = `${this.name}.gharial-work`;
    this.#disk = blankDisk(this.draft, roundDown(size), sectorSize);
    this.#replace = force;
    const existing = unlessMissing(() => statSync(this.name));
    if (existing && !existing.isFile()) {
      throw new InputError("not-a-file", `${path} is not a regular file`, { hint: "--image names the file to make." });
    }
    if (existing && !force) throw imageExists(path);
    if (!unlessMissing(() => statSync(dirname(this.name)))?.isDirectory()) {
      throw new InputError("no-such-folder", `there is no folder ${dirname(this.name)} to hold the image`);
    }
  }

  check(document: ManifestDocument): Promise<void> {
    const { target } = document.manifest;
    const old = target.pools.findIndex(({ action }) => action !== "create");
    if (old >= 0) throw document.problem(["target", "pools", old], "a new image has no pools yet");
    if (diskSpecs(target).length > 1) {
      throw document.problem(["target", "disks"], "an image is one disk, and this layout needs more");
    }
    this.#checkSize(document, 0, "any system");
    return Promise.resolve();
  }

  plan(document: ManifestDocument, installedSize: number): Promise<TargetPlan> {
    this.#checkSize(document, installedSize, `${formatSize(installedSize)} of software`);
    const choices = diskSpecs(document.manifest.target).map((spec) => ({ spec, disk: this.#disk }));
    const needs = { installedSize, memory: ASSUMED_MEMORY, defaultSwap: 0 } as const;
    return Promise.resolve(planTarget(document, choices, { disks: [], pools: [] }, needs));
  }

  async partition({ disks }: TargetPlan, operation: Operation): Promise<void> {
    // All holes. Only its owner can read it, as it will hold password hashes.
    withOpen(this.draft, "w", (fd) => ftruncateSync(fd, this.#disk.size));
    for (const disk of disks) await applyDiskPlan(disk, operation);
  }

  noteMade(): void {
    // All that is in a draft is ours, and each try begins it anew.
  }

  hasMade(): boolean {
    return true;
  }

  discard(): void {
    removeFile(this.draft);
  }

  leftover(): ReturnType<Destination["leftover"]> {
    const remedy = `If you do not resume, delete it and ${this.workFolder}.`;
    return existsSync(this.draft) ? { place: this.draft, cause: "the draft is kept", remedy } : undefined;
  }

  publish(): void {
    syncPath(this.draft);
    giveToSudoUser(this.draft);
    if (this.#replace) renameSync(this.draft, this.name);
    else this.#renameUnlessTaken();
    syncPath(dirname(this.name));
  }

  #checkSize({ manifest }: ManifestDocument, installedSize: number, content: string): void {
    const { size, sectorSize } = this.#disk;
    const least = leastDiskSize(manifest.target, installedSize, sectorSize);
    if (size >= least) return;
    const message = `an image of ${formatSize(size)} is too small: the layout and ${content} need ${formatSize(least)}`;
    throw new InputError("image-too-small", message, { hint: `Give --size ${sizeArgumentFor(least)} or more.` });
  }

  #renameUnlessTaken(): void {
    try {
      renameNoReplace(this.draft, this.name);
    } catch (error) {
      throw hasCode(error, "EEXIST") ? imageExists(this.name) : error;
    }
  }
}

function blankDisk(path: string, size: number, sectorSize: number): DiscoveredDisk {
  const flags = { removable: false, readOnly: false, blank: true, bootCode: false, bootDisk: false, bootMedium: false };
  const device = { name: basename(path), path, size, sectorSize, physicalSectorSize: sectorSize, links: [] };
  return { ...device, ...flags, kind: "other", partitions: [], gaps: [], uses: [] };
}

function imageExists(path: string): GharialError {
  return new InputError("image-exists", `${path} already exists`, { hint: "Add --force to replace it." });
}

/** So that whoever ran sudo can use the file without it. */
export function giveToSudoUser(path: string): void {
  const { SUDO_UID, SUDO_GID } = process.env;
  if (![SUDO_UID, SUDO_GID].every((id) => id !== undefined && /^\d+$/.test(id))) return;
  try {
    chownSync(path, Number(SUDO_UID), Number(SUDO_GID));
  } catch (error) {
    if (!hasCode(error, "EPERM")) throw error;
  }
}

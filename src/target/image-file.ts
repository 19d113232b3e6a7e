import { chownSync, existsSync, ftruncateSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type GharialError, hasCode, InputError, unlessMissing } from "../base/errors.js";
import { syncPath, withOpen } from "../base/files.js";
import { renameNoReplace } from "../base/syscalls.js";

/** An image that is written under another name, and appears under its own only when it is whole. */
export class ImageFile {
  readonly path: string;
  readonly draft: string;

  /** Checks that the image can be made, and makes nothing. */
  constructor(
    path: string,
    private readonly replace: boolean,
  ) {
    this.path = unlessMissing(() => realpathSync(path)) ?? resolve(path);
    this.draft = `${this.path}.gharial-draft`;
    const existing = unlessMissing(() => statSync(this.path));
    if (existing && !existing.isFile()) {
      throw new InputError("not-a-file", `${path} is not a regular file`, { hint: "--image names the file to make." });
    }
    if (existing && !replace) throw imageExists(path);
    if (!unlessMissing(() => statSync(dirname(this.path)))?.isDirectory()) {
      throw new InputError("no-such-folder", `there is no folder ${dirname(this.path)} to hold the image`);
    }
  }

  /** Makes the draft all holes. Only its owner can read it, as it will hold password hashes. */
  clearDraft(size: number): void {
    withOpen(this.draft, "w", (fd) => ftruncateSync(fd, size));
  }

  discardDraft(): void {
    rmSync(this.draft, { force: true });
  }

  /** The draft must no longer be mounted. */
  publish(): void {
    syncPath(this.draft);
    giveToSudoUser(this.draft);
    if (this.replace) renameSync(this.draft, this.path);
    else this.#renameUnlessTaken();
    syncPath(dirname(this.path));
  }

  #renameUnlessTaken(): void {
    try {
      renameNoReplace(this.draft, this.path);
    } catch (error) {
      // NFS and some others cannot make the test and the rename one step.
      if (!hasCode(error, "EEXIST", "EINVAL")) throw error;
      if (existsSync(this.path)) throw imageExists(this.path);
      renameSync(this.draft, this.path);
    }
  }
}

function imageExists(path: string): GharialError {
  return new InputError("image-exists", `${path} already exists`, { hint: "Add --force to replace it." });
}

/** So that whoever ran sudo can boot and copy the image without it. */
function giveToSudoUser(path: string): void {
  const { SUDO_UID = "", SUDO_GID = "" } = process.env;
  try {
    if (/^\d+:\d+$/.test(`${SUDO_UID}:${SUDO_GID}`)) chownSync(path, Number(SUDO_UID), Number(SUDO_GID));
  } catch (error) {
    if (!hasCode(error, "EPERM")) throw error;
  }
}

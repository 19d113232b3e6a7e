import {
  chmodSync,
  constants,
  copyFileSync,
  fdatasyncSync,
  readdirSync,
  renameSync,
  statfsSync,
  statSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { hasCode } from "../base/errors.js";
import { makeFolders, readIfPresent, removeFile, syncPath, withOpen, writeFileAtomic } from "../base/files.js";
import { ioctl, syncFileSystem } from "../base/syscalls.js";
import { readAt, readUuid } from "../block/bytes.js";
import type { Held } from "../block/device.js";
import { mountDetached } from "../block/mounts.js";
import { STORE } from "./menu.js";
import { formatState, INITIAL_STATE, type MenuSlot, parseState, type StoredState } from "./state.js";

const EXT4_IOC_CHECKPOINT = 0x4004662b;
const FIFREEZE = 0xc0045877;
const FITHAW = 0xc0045878;

/** The rest is kept free, so that the menu can always be written. */
const FULLEST = 0.85;

/**
 * One disk's copy of the boot pool: an ext4 partition with the menu, its state, and a store of kernels.
 *
 * GRUB does not replay the journal, so after a power cut it may see any part of a change. Hence nothing that it
 * would read is ever touched, but for one sector of `grubenv`, which switches to the new menu when all is on disk.
 */
export class Replica implements Disposable {
  readonly uuid: string;
  readonly #mount: Held;

  constructor(readonly device: string) {
    this.uuid = bootPoolUuid(device);
    this.#mount = mountDetached("ext4", device);
  }

  /** Writes the files that GRUB starts from, where they are missing or damaged. */
  initialize(mainScript: string, emptyMenu: string): void {
    makeFolders(this.#path(STORE), 0o700);
    const state = this.state();
    if (this.menu() === undefined) this.writeLoaderFile(`menu-${state.slot}.cfg`, emptyMenu);
    this.writeLoaderFile("grubenv", formatState(state));
    this.writeLoaderFile("grub.cfg", mainScript);
  }

  state(): StoredState {
    const block = readIfPresent(this.#path("grub/grubenv"));
    return block === undefined ? INITIAL_STATE : parseState(block);
  }

  menu(): string | undefined {
    return readIfPresent(this.#menuPath(this.state().slot));
  }

  /** Changes the menu and the state in one step. */
  publish(menu: string, state: Omit<StoredState, "slot">): void {
    let { slot } = this.state();
    if (this.menu() !== menu) {
      slot = slot === "a" ? "b" : "a";
      writeFileSync(this.#menuPath(slot), menu);
      this.#flush();
    }
    this.#writeState({ ...state, slot });
  }

  /** The files of the store, with their sizes. */
  files(): Map<string, number> {
    const sizes = new Map<string, number>();
    for (const name of readdirSync(this.#path(STORE))) {
      // A listing holds no lock, so another command may just have removed the file.
      const stats = statSync(this.storePath(name), { throwIfNoEntry: false });
      if (stats) sizes.set(name, stats.size);
    }
    return sizes;
  }

  storePath(name: string): string {
    return this.#path(STORE, name);
  }

  /** `name` must stand for the content. An initramfs may hold keys, so only root can read it. */
  add(name: string, source: string): void {
    const draft = this.storePath(`${name}.new`);
    try {
      copyFileSync(source, draft);
      chmodSync(draft, 0o600);
      syncPath(draft);
      renameSync(draft, this.storePath(name));
    } finally {
      removeFile(draft);
    }
    this.#flush();
  }

  /** The published menu must no longer name these. */
  remove(names: readonly string[]): void {
    for (const name of names) removeFile(this.storePath(name));
    // ext4 lends freed blocks out again only after a commit.
    if (names.length > 0) this.#flush();
  }

  /** `room` is what may still be added, and is negative if the pool is too full already. */
  usage(): { size: number; used: number; room: number } {
    const { blocks, bavail, bsize } = statfsSync(this.#mount.path);
    const size = blocks * bsize;
    const used = (blocks - bavail) * bsize;
    return { size, used, room: Math.floor(size * FULLEST) - used };
  }

  writeLoaderFile(name: string, content: string | Buffer): void {
    const path = this.#path("grub", name);
    if (readIfPresent(path) === content.toString()) return;
    makeFolders(dirname(path));
    writeFileAtomic(path, content);
    this.#flush();
  }

  [Symbol.dispose](): void {
    this.#mount[Symbol.dispose]();
  }

  /** In place, as GRUB does it. */
  #writeState(state: StoredState): void {
    const path = this.#path("grub/grubenv");
    const block = formatState(state);
    const before = readIfPresent(path);
    if (before === block) return;
    if (before?.length !== block.length) {
      this.writeLoaderFile("grubenv", block);
      return;
    }
    withOpen(path, constants.O_WRONLY, (fd) => {
      writeSync(fd, block, 0);
      fdatasyncSync(fd);
    });
  }

  /** Empties the journal into the places where GRUB looks. */
  #flush(): void {
    syncFileSystem(this.#mount.path);
    withOpen(this.#mount.path, "r", (fd) => {
      try {
        ioctl(fd, EXT4_IOC_CHECKPOINT, Buffer.alloc(4));
      } catch (error) {
        if (!hasCode(error, "ENOTTY")) throw error;
        // The only way before Linux 5.13. It is second best, as a kill in between leaves the pool frozen.
        ioctl(fd, FIFREEZE);
        ioctl(fd, FITHAW);
      }
    });
  }

  #menuPath(slot: MenuSlot): string {
    return this.#path("grub", `menu-${slot}.cfg`);
  }

  #path(...parts: string[]): string {
    return join(this.#mount.path, ...parts);
  }
}

export function bootPoolUuid(device: string): string {
  return readUuid(readAt(device, 1024, 1024), 0x68);
}

// On disk a zone's files have the ids that the zone sees. A mount translates them, so that a clone needs no chown.
import { once } from "node:events";
import { closeSync, openSync, writeFileSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { systemCall } from "../../base/native.js";
import { start } from "../../base/run.js";
import { IDS_PER_ZONE } from "./record.js";

// By number, as glibc has wrappers only from 2.36 on.
const OPEN_TREE = 428;
const MOVE_MOUNT = 429;
const MOUNT_SETATTR = 442;
const openTree = systemCall("long syscall(long number, long folder, const char *path, long flags)");
const moveMount = systemCall("long syscall(long number, long from, const char *, long to, const char *, long flags)");
const mountSetattr = systemCall("long syscall(long number, long fd, const char *, long flags, void *, long size)");
const AT_FDCWD = -100;
const CLONE = 1;
const CLOSE_ON_EXEC = 0o2000000;
const AT_EMPTY_PATH = 0x1000;
const AT_RECURSIVE = 0x8000;
const FROM_EMPTY_PATH = 4;
const PRIVATE = 1 << 18;
const ATTRIBUTES = { readOnly: 0x1, noSetId: 0x2, noDevices: 0x4, noExec: 0x8, mapped: 0x100000 };

export type MountAttributes = Partial<Record<keyof typeof ATTRIBUTES, boolean>>;

/** A user namespace with a zone's ids, that exists only to describe them to the kernel. */
export class IdMap implements Disposable {
  private constructor(private readonly fd: number) {}

  static async create(idBase: number): Promise<IdMap> {
    const holder = start("unshare", ["--user", "sh", "-c", "echo; exec cat"], { stdin: "pipe", stdout: "pipe" });
    const { pid = 0, stdin, stdout } = holder.process;
    try {
      await Promise.race([stdout && once(stdout, "data"), holder.result]);
      for (const map of ["uid_map", "gid_map"]) writeFileSync(`/proc/${pid}/${map}`, `0 ${idBase} ${IDS_PER_ZONE}`);
      return new IdMap(openSync(`/proc/${pid}/ns/user`, "r"));
    } finally {
      stdin?.end();
      await holder.result;
    }
  }

  /** Shows `source` and the mounts beneath it on `at`. Unless `mapped` is false, they belong to the zone's users. */
  bind(source: string, at: string, wanted: MountAttributes = {}): void {
    const given: MountAttributes = { mapped: true, noDevices: true, ...wanted };
    const bits = Object.entries(ATTRIBUTES).map(([name, bit]) => (given[name as keyof MountAttributes] ? bit : 0));
    const attributes = BigUint64Array.from(
      [bits.reduce((all, bit) => all | bit), 0, PRIVATE, given.mapped ? this.fd : 0],
      BigInt,
    );
    let tree: number | undefined;
    try {
      tree = openTree(OPEN_TREE, AT_FDCWD, source, CLONE | CLOSE_ON_EXEC | AT_RECURSIVE);
      mountSetattr(
        MOUNT_SETATTR,
        tree,
        "",
        AT_EMPTY_PATH | AT_RECURSIVE,
        Buffer.from(attributes.buffer),
        attributes.byteLength,
      );
      moveMount(MOVE_MOUNT, tree, "", AT_FDCWD, at, FROM_EMPTY_PATH);
    } catch (cause) {
      throw new GharialError("mount-failed", `cannot give ${source} to the zone's users`, {
        cause,
        hint: "Its file system must allow idmapped mounts, which OpenZFS does from 2.2. A resource of type fs can do without: add options noidmap.",
      });
    } finally {
      if (tree !== undefined) closeSync(tree);
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }
}

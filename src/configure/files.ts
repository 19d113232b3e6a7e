import { chmodSync, chownSync, copyFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { type Account, groupsOf, usersOf } from "../base/accounts.js";
import { didYouMean } from "../base/suggest.js";
import type { FileSettings } from "../manifest/schema/system.js";
import { fileMode } from "../manifest/secrets.js";
import type { ConfigureContext } from "./context.js";

/** The initramfs is built from these folders. */
const EARLY_BOOT =
  /^(\/etc|\/usr\/share|(\/usr)?\/lib)\/(initramfs-tools|modprobe\.d|udev|firmware|systemd\/network)\//;

export function isEarlyBootFile({ path }: FileSettings): boolean {
  return EARLY_BOOT.test(path) && !/\.(network|netdev)$/.test(path);
}

/** Writes the files that the initramfs takes in. Their owners may not exist yet, so root has them for now. */
export function writeEarlyBootFiles(context: ConfigureContext): void {
  for (const file of context.document.manifest.system.files.filter(isEarlyBootFile)) {
    writeFile(file, { uid: 0, gid: 0 }, context);
  }
}

export function writeFiles(context: ConfigureContext): void {
  const { system, document } = context;
  for (const [index, file] of document.manifest.system.files.entries()) {
    const idOf = (key: "owner" | "group", accounts: readonly Account[]): number => {
      const id = /^\d+$/.test(file[key]) ? Number(file[key]) : accounts.find(({ name }) => name === file[key])?.id;
      if (id !== undefined) return id;
      const names = accounts.map(({ name }) => name);
      const hint = didYouMean(file[key], names);
      throw document.problem(["system", "files", index, key], `unknown ${key} "${file[key]}"`, { hint });
    };
    if (statSync(system.resolve(file.path), { throwIfNoEntry: false })?.isDirectory()) {
      throw document.problem(["system", "files", index, "path"], `${file.path} is a folder in the installed system`);
    }
    writeFile(file, { uid: idOf("owner", usersOf(system)), gid: idOf("group", groupsOf(system)) }, context);
  }
}

function writeFile(file: FileSettings, owner: { uid: number; gid: number }, context: ConfigureContext): void {
  const { system, document } = context;
  makeParents(file.path, context);
  system.write(file.path, file.content ?? "", { mode: 0o600 });
  const written = system.locate(file.path);
  if (file.source !== undefined) copyFileSync(document.hostPath(file.source), written);
  chownSync(written, owner.uid, owner.gid);
  chmodSync(written, fileMode(file.mode));
}

/** A new folder belongs to whoever has the folder above it, so that `~/.config` is the user's. */
function makeParents(path: string, context: ConfigureContext): void {
  const { system } = context;
  const folder = dirname(path);
  if (system.exists(folder)) return;
  makeParents(folder, context);
  const { uid, gid } = statSync(system.resolve(dirname(folder)));
  chownSync(system.makeFolder(folder), uid, gid);
}

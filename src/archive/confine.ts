import { InputError } from "../base/errors.js";
import { type Entry, fromRaw, type RawName } from "./entry.js";

/** Refuses the entries of one archive that would lead outside the folder that it is unpacked in. */
export class Confinement {
  readonly #links = new Set<RawName>();

  /** The entry with its names in plain form: no "." and no slash at either end. The folder itself is "". */
  admit(entry: Entry): Entry {
    const path = this.#plain(entry.path, entry, entry.type === "folder");
    if (path === "" && entry.type !== "folder") throw outside(entry, "it would replace the destination");
    const link = entry.type === "hardlink" ? this.#plain(entry.link ?? "", entry, false) : entry.link;
    if (entry.type === "symlink" || (entry.type === "hardlink" && this.#links.has(link ?? ""))) this.#links.add(path);
    return { ...entry, path, link };
  }

  #plain(name: RawName, entry: Entry, followsLast: boolean): RawName {
    const subject = name === entry.path ? "its name" : `its link to ${fromRaw(name)}`;
    if (name.startsWith("/")) throw outside(entry, `${subject} is absolute`);
    if (name.includes("\0")) throw outside(entry, `${subject} has a zero byte`);
    let path = "";
    for (const part of name.split("/")) {
      if (part === "" || part === ".") continue;
      if (part === "..") throw outside(entry, `${subject} has ".."`);
      if (this.#links.has(path)) throw throughLink(entry, path);
      path = path === "" ? part : `${path}/${part}`;
    }
    if (followsLast && this.#links.has(path)) throw throughLink(entry, path);
    return path;
  }
}

function throughLink(entry: Entry, link: RawName): InputError {
  return outside(entry, `it goes through ${fromRaw(link)}, a symbolic link from the same source`);
}

function outside({ path }: Entry, reason: string): InputError {
  return new InputError("path-escape", `the entry ${fromRaw(path)} could lead outside the target: ${reason}`);
}

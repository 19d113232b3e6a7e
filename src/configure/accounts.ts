import type { Tree } from "../base/tree.js";

export interface Account {
  readonly name: string;
  readonly id: number;
  /** Of a user only. */
  readonly gid: number;
  readonly home: string;
}

export function usersOf(system: Tree): Account[] {
  return readAccounts(system, "/etc/passwd");
}

export function groupsOf(system: Tree): Pick<Account, "name" | "id">[] {
  return readAccounts(system, "/etc/group");
}

function readAccounts(system: Tree, file: string): Account[] {
  const lines = (system.read(file) ?? "").split("\n").filter((line) => line !== "");
  return lines.map((line) => {
    const [name = "", , id, gid, , home = ""] = line.split(":");
    return { name, id: Number(id), gid: Number(gid), home };
  });
}

/** What /etc/login.defs and /etc/default/useradd say about new accounts. */
export class AccountDefaults {
  readonly #values: ReadonlyMap<string, string>;

  constructor(system: Tree) {
    const text = ["/etc/login.defs", "/etc/default/useradd"].map((path) => system.read(path) ?? "").join("\n");
    const settings = text.matchAll(/^[ \t]*([A-Z_]+)[ \t=]+"?([^\s"]+)/gm);
    this.#values = new Map(Array.from(settings, ([, key = "", value = ""]) => [key, value]));
  }

  text(key: string): string | undefined {
    return this.#values.get(key);
  }

  number(key: string, otherwise: number): number {
    const value = Number(this.#values.get(key));
    return Number.isInteger(value) ? value : otherwise;
  }
}

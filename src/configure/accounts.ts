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

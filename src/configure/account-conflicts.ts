// What only the installed system can tell: which accounts its packages have made.
import { readdirSync } from "node:fs";
import { groupsOf, usersOf } from "../base/accounts.js";
import { type InputError, throwProblems, unlessMissing } from "../base/errors.js";
import type { Tree } from "../base/tree.js";
import type { ConfigureContext } from "./context.js";

const SYSUSERS_FOLDERS = ["/usr/lib/sysusers.d", "/etc/sysusers.d"];

/** Throws if a user of the manifest would take over a user or a group of the system, or lacks a shell. */
export function refuseConflicts({ system, document }: ConfigureContext): void {
  const existing = usersOf(system);
  const userNames = new Set(existing.map(({ name }) => name));
  const holders = new Map(existing.map(({ id, name }) => [id, name]));
  const groups = new Map(groupsOf(system).map(({ name, id }) => [name, id]));
  const declared = declaredAccounts(system);
  const problems: InputError[] = [];
  for (const [index, { name, uid, gid, shell }] of document.manifest.system.users.entries()) {
    const refuse = (key: string, message: string, hint?: string): void => {
      problems.push(document.problem(["system", "users", index, key], message, { hint }));
    };
    const namesake = groups.get(name);
    if (userNames.has(name)) {
      refuse("name", `a package already made the user "${name}"`, "Choose another name.");
    } else if (namesake !== undefined && gid === undefined) {
      const hint = `Choose another name. If the user is to have that group's rights, say \`gid: ${namesake}\`.`;
      refuse("name", `the system already has a group "${name}", which would become this user's own`, hint);
    } else if (namesake === undefined && declared.has(name)) {
      refuse("name", `a package makes a user or a group "${name}" at the first boot`, "Choose another name.");
    }
    const holder = uid === undefined ? undefined : holders.get(uid);
    if (holder !== undefined) refuse("uid", `a package already gave this uid to "${holder}"`);
    if (!system.exists(shell)) refuse("shell", `the installed system has no ${shell}; add its package to the software`);
  }
  throwProblems(problems);
}

/** systemd-sysusers makes these when the system boots, unless something of the same name is there. */
function declaredAccounts(system: Tree): Set<string> {
  const files = SYSUSERS_FOLDERS.flatMap((folder) =>
    (unlessMissing(() => readdirSync(system.resolve(folder))) ?? []).map((name) => `${folder}/${name}`),
  );
  const texts = files.filter((path) => path.endsWith(".conf")).map((path) => system.read(path) ?? "");
  const lines = texts.join("\n").matchAll(/^[ \t]*[ug]!?[ \t]+"?([^\s"]+)/gm);
  return new Set(Array.from(lines, ([, name = ""]) => name));
}

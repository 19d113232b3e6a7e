// Makes the manifest's users, with their groups, homes, SSH keys and sudo rules.
import { chownSync } from "node:fs";
import { dirname } from "node:path";
import { groupsOf, type UserAccount, usersOf } from "../base/accounts.js";
import { type InputError, throwProblems } from "../base/errors.js";
import { copyTree } from "../base/files.js";
import { matchAllGroups } from "../base/parse.js";
import { Tree } from "../base/tree.js";
import type { Login } from "../manifest/schema/system.js";
import type { Path } from "../manifest/source.js";
import { AccountDefaults, AccountFiles } from "./account-files.js";
import type { ConfigureContext } from "./context.js";

export async function configureUsers(context: ConfigureContext): Promise<void> {
  const { system, document, operation } = context;
  const { root, users } = document.manifest.system;
  refuseConflicts(context);

  const files = new AccountFiles(system);
  const accounts = files.addUsers(users);
  for (const { name, groups, sudo } of users) {
    for (const group of [...groups, ...(sudo ? ["sudo"] : [])]) {
      if (!files.hasGroup(group)) {
        operation.log?.info(`making the group ${group}, which no package made`);
        files.addGroup(group);
      }
      files.join(name, group);
    }
  }
  const logins: (Login & { name: string })[] = [{ ...root, name: "root" }, ...users];
  for (const login of logins) files.setLogin(login.name, login);
  files.save();

  await makeHomes(accounts, context);
  authorizeKeys(logins, system);
  await writeSudoRules(context);
}

const SYSUSERS_FOLDERS = ["/usr/lib/sysusers.d", "/etc/sysusers.d"];

/** Throws if a user of the manifest would take over an account that a package has made, or lacks a shell. */
function refuseConflicts({ system, document }: ConfigureContext): void {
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
  const files = SYSUSERS_FOLDERS.flatMap((folder) => system.filesIn(folder, /\.conf$/));
  const names = files.flatMap((path) => matchAllGroups(system.read(path), /^[ \t]*[ug]!?[ \t]+"?([^\s"]+)/gm, 1));
  return new Set(names.map(([name]) => name));
}

const HOME_MODE = 0o700;

/** Reads lines of `UID:GID HOME`. The skeleton is its first argument. */
const ADOPT_HOMES_SCRIPT = `
while IFS= read -r line; do
  owner=\${line%% *} home=\${line#* }
  if [ -d "$1" ]; then tar -C "$1" -c . | tar -C "$home" -x --skip-old-files; fi
  chown --recursive --no-dereference --from=0 "$owner" "$home"
  chmod 0700 "$home"
done`;

/** Gives each new account a home with the skeleton's files. */
async function makeHomes(accounts: readonly UserAccount[], { system, operation }: ConfigureContext): Promise<void> {
  const skeleton = new AccountDefaults(system).text("SKEL") ?? "/etc/skel";
  const adopted: string[] = [];
  for (const { id: uid, gid, home } of accounts) {
    if (system.exists(home)) {
      adopted.push(`${uid}:${gid} ${home}\n`);
      continue;
    }
    system.makeFolder(dirname(home));
    const folder = system.makeFolder(home, HOME_MODE);
    if (system.exists(skeleton)) copyTree(system.resolve(skeleton), folder, { owner: { uid, gid } });
    chownSync(folder, uid, gid);
  }
  // An overlay or a dataset made these folders. They may hold links, which only the sandbox keeps inside the system.
  if (adopted.length === 0) return;
  await system.run("sh", ["-ec", ADOPT_HOMES_SCRIPT, "adopt", skeleton], { ...operation, input: adopted.join("") });
}

/** Adds to the keys that each home has. */
function authorizeKeys(logins: readonly { name: string; sshKeys: readonly string[] }[], system: Tree): void {
  const accounts = new Map(usersOf(system).map((account) => [account.name, account]));
  for (const { name, sshKeys } of logins) {
    const account = accounts.get(name);
    if (!account || sshKeys.length === 0) continue;
    const file = `${account.home}/.ssh/authorized_keys`;
    chownSync(system.makeFolder(`${account.home}/.ssh`, 0o700), account.id, account.gid);
    const keys = [system.read(file), ...sshKeys].map((key) => key?.trim()).filter(Boolean);
    system.write(file, `${keys.join("\n")}\n`, { mode: 0o600, owner: { uid: account.id, gid: account.gid } });
  }
}

const WITHOUT_PASSWORD = "ALL=(ALL:ALL) NOPASSWD: ALL";

async function writeSudoRules({ system, document, operation }: ConfigureContext): Promise<void> {
  const { users } = document.manifest.system;
  const rules = users.flatMap(({ name, sudo, sudoRules }, index): { path: Path; line: string }[] => {
    const user = ["system", "users", index];
    return [
      ...(sudo === "nopasswd" ? [{ path: [...user, "sudo"], line: `${name} ${WITHOUT_PASSWORD}\n` }] : []),
      ...sudoRules.map((rule, at) => ({ path: [...user, "sudoRules", at], line: `${name} ${rule}\n` })),
    ];
  });
  const input = rules.map(({ line }) => line).join("");
  if (users.some(({ sudoRules }) => sudoRules.length > 0)) {
    const options = { ...operation, input, accept: "any" } as const;
    const { status, stderr } = await system.run("visudo", ["--check", "--file=-"], options);
    const culprit = rules[Number(/^stdin:(\d+):/m.exec(stderr)?.[1]) - 1];
    if (status !== 0) {
      throw document.problem(culprit?.path ?? ["system", "users"], "sudo cannot read this rule", { cause: stderr });
    }
  }
  if (rules.length > 0) system.write("/etc/sudoers.d/gharial", input, { mode: 0o440 });
}

import type { UserAccount } from "../base/accounts.js";
import { Tree } from "../base/tree.js";
import type { Login, User } from "../manifest/schema/system.js";
import { architectureOfSystem } from "../platform/index.js";
import { refuseConflicts } from "./account-conflicts.js";
import { AccountFiles } from "./account-files.js";
import type { ConfigureContext } from "./context.js";
import { authorizeKeys, makeHomes } from "./homes.js";
import { writeSudoRules } from "./sudo.js";
import { formatUnit } from "./unit-file.js";

/** The unit of each of a machine's consoles, with agetty's arguments for it. */
export function consolesOf(system: Tree): Record<string, string> {
  const serial = `serial-getty@${architectureOfSystem(system).serialConsole}`;
  return { "getty@tty1": "--noclear -", [serial]: "--keep-baud 115200,57600,38400,9600 -" };
}

export function autologinFile(unit: string): string {
  return `/etc/systemd/system/${unit}.service.d/autologin.conf`;
}

export async function configureUsers(context: ConfigureContext): Promise<void> {
  const { system, document, operation } = context;
  const { root, users } = document.manifest.system;
  refuseConflicts(context);

  const files = new AccountFiles(system);
  for (const { uid, gid } of users) files.reserve(uid, gid);
  const accounts = users.map((user) => addUser(user, files));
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

export function configureTerminal({ system, document }: ConfigureContext): void {
  const { terminal } = document.manifest.system;
  if (terminal === undefined) return;
  const settings = formatUnit([["Service", { Environment: `TERM=${terminal}` }]]);
  system.write("/etc/systemd/system/serial-getty@.service.d/terminal.conf", settings);
}

/** `terminals` has agetty's arguments for each unit. */
export function configureAutologin(
  { system, document }: ConfigureContext,
  terminals: Readonly<Record<string, string>> = consolesOf(system),
): void {
  const { autologin } = document.manifest.system;
  if (autologin === undefined) return;
  for (const [unit, line] of Object.entries(terminals)) {
    const ExecStart = ["", `-/sbin/agetty --autologin ${autologin} ${line} $TERM`];
    system.write(autologinFile(unit), formatUnit([["Service", { ExecStart }]]));
  }
}

function addUser(user: User, files: AccountFiles): UserAccount {
  const { name, shell, description = "", home = `/home/${name}` } = user;
  const id = user.uid ?? files.nextUid();
  if (user.gid !== undefined && !files.hasGid(user.gid)) {
    files.addGroup(files.hasGroup(name) ? `group${user.gid}` : name, user.gid);
  }
  const gid = user.gid ?? files.addGroup(name, files.isFreeGid(id) ? id : undefined);
  const account = { name, id, gid, home };
  files.addUser(account, description, shell);
  return account;
}

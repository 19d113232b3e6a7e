import { chownSync } from "node:fs";
import { dirname } from "node:path";
import { throwProblems } from "../base/errors.js";
import type { Tree } from "../base/tree.js";
import type { Login, User } from "../manifest/schema/system.js";
import { groupsOf, usersOf } from "./accounts.js";
import type { ConfigureContext } from "./context.js";
import { formatUnit } from "./unit-file.js";

const CONSOLES = { "getty@tty1": "--noclear -", "serial-getty@ttyS0": "--keep-baud 115200,57600,38400,9600 -" };

const ADOPT_HOME_SCRIPT = `
tar -C /etc/skel -c . | tar -C "$2" -x --skip-old-files
chown --recursive --no-dereference --from=0 "$1:" "$2"
chmod 0700 "$2"`;

export async function configureUsers(context: ConfigureContext): Promise<void> {
  const { system, document, operation } = context;
  const { root, users } = document.manifest.system;
  checkAgainstSystem(context);
  // Those with a fixed uid go first, so that no automatic one takes it.
  for (const user of users.toSorted((a, b) => Number(a.uid === undefined) - Number(b.uid === undefined))) {
    await addUser(user, context);
  }
  for (const user of users) await joinGroups(user, context);

  const logins = [{ ...root, name: "root" }, ...users];
  // "*" opens to no password. Unlike "!", it does not also lock out an SSH key.
  const input = logins.map(({ name, passwordHash = "*" }) => `${name}:${passwordHash.replace("{DES}", "")}\n`).join("");
  await system.run("chpasswd", ["--encrypted"], { ...operation, input });
  for (const login of logins) {
    authorizeKeys(login, system);
    await setExpiry(login, context);
  }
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
  terminals: Readonly<Record<string, string>> = CONSOLES,
): void {
  const { autologin } = document.manifest.system;
  if (autologin === undefined) return;
  for (const [unit, line] of Object.entries(terminals)) {
    const ExecStart = ["", `-/sbin/agetty --autologin ${autologin} ${line} $TERM`];
    system.write(`/etc/systemd/system/${unit}.service.d/autologin.conf`, formatUnit([["Service", { ExecStart }]]));
  }
}

function checkAgainstSystem({ system, document }: ConfigureContext): void {
  const existing = usersOf(system);
  throwProblems(
    document.manifest.system.users.flatMap(({ name, uid, shell }, index) => {
      const holder = existing.find(({ id }) => id === uid)?.name;
      const faults = {
        name: existing.some((user) => user.name === name) && `a package already made the user "${name}"`,
        uid: holder !== undefined && `a package already gave this uid to "${holder}"`,
        shell: !system.exists(shell) && `the installed system has no ${shell}; add its package to the software`,
      };
      return Object.entries(faults).flatMap(([key, fault]) =>
        fault ? document.problem(["system", "users", index, key], fault) : [],
      );
    }),
  );
}

async function addUser(user: User, { system, operation }: ConfigureContext): Promise<void> {
  const { name, uid, gid, shell, description, home = `/home/${name}` } = user;
  system.makeFolder(dirname(home));
  const groups = groupsOf(system);
  const namesake = groups.find((group) => group.name === name);
  if (gid !== undefined && !groups.some(({ id }) => id === gid)) {
    await system.run("groupadd", ["--gid", String(gid), "--", namesake ? `group${gid}` : name], operation);
  }
  const primary = gid ?? namesake?.id;
  const hadHome = system.exists(home);
  const args = [
    ...["--create-home", "--home-dir", home, "--shell", shell, "--key", "HOME_MODE=0700"],
    ...(primary === undefined ? ["--user-group"] : ["--gid", String(primary)]),
    ...(uid === undefined ? [] : ["--uid", String(uid)]),
    ...(description === undefined ? [] : ["--comment", description]),
  ];
  await system.run("useradd", [...args, "--", name], operation);
  if (!hadHome) return;
  // An overlay or a dataset made the folder, and useradd leaves such a home as it is.
  await system.run("sh", ["-ec", ADOPT_HOME_SCRIPT, "adopt", name, home], operation);
}

async function joinGroups({ name, groups, sudo }: User, { system, operation }: ConfigureContext): Promise<void> {
  const wanted = [...new Set([...groups, ...(sudo ? ["sudo"] : [])])];
  const existing = groupsOf(system).map((group) => group.name);
  for (const group of wanted.filter((one) => !existing.includes(one))) {
    operation.log?.info(`making the group ${group}, which no package made`);
    await system.run("groupadd", ["--", group], operation);
  }
  if (wanted.length > 0) await system.run("usermod", ["--append", "--groups", wanted.join(","), "--", name], operation);
}

async function setExpiry(login: Login & { name: string }, { system, operation }: ConfigureContext): Promise<void> {
  const { name, changePassword, expires } = login;
  const args = [
    ...(changePassword ? ["--lastday", "0"] : []),
    ...(expires === undefined ? [] : ["--expiredate", expires]),
  ];
  if (args.length > 0) await system.run("chage", [...args, "--", name], operation);
}

async function writeSudoRules({ system, document, operation }: ConfigureContext): Promise<void> {
  const lines: string[] = [];
  for (const [index, { name, sudo, sudoRules }] of document.manifest.system.users.entries()) {
    const own = [...(sudo === "nopasswd" ? ["ALL=(ALL:ALL) NOPASSWD: ALL"] : []), ...sudoRules].map(
      (rule) => `${name} ${rule}\n`,
    );
    lines.push(...own);
    if (sudoRules.length === 0) continue;
    const { status, stderr } = await system.run("visudo", ["--check", "--file=-"], {
      ...operation,
      input: own.join(""),
      accept: "any",
    });
    if (status !== 0)
      throw document.problem(["system", "users", index, "sudoRules"], "sudo cannot read this rule", { cause: stderr });
  }
  if (lines.length > 0) system.write("/etc/sudoers.d/gharial", lines.join(""), { mode: 0o440 });
}

function authorizeKeys({ name, sshKeys }: Login & { name: string }, system: Tree): void {
  const account = usersOf(system).find((user) => user.name === name);
  if (!account || sshKeys.length === 0) return;
  const file = `${account.home}/.ssh/authorized_keys`;
  chownSync(system.makeFolder(`${account.home}/.ssh`, 0o700), account.id, account.gid);
  const keys = [system.read(file) ?? "", ...sshKeys].map((key) => key.trim()).filter((key) => key !== "");
  system.write(file, `${keys.join("\n")}\n`, { mode: 0o600, owner: { uid: account.id, gid: account.gid } });
}

import { chownSync } from "node:fs";
import { dirname } from "node:path";
import { type UserAccount, usersOf } from "../base/accounts.js";
import { copyTree } from "../base/files.js";
import type { Tree } from "../base/tree.js";
import { AccountDefaults } from "./account-files.js";
import type { ConfigureContext } from "./context.js";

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
export async function makeHomes(
  accounts: readonly UserAccount[],
  { system, operation }: ConfigureContext,
): Promise<void> {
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
export function authorizeKeys(logins: readonly { name: string; sshKeys: readonly string[] }[], system: Tree): void {
  const accounts = new Map(usersOf(system).map((account) => [account.name, account]));
  for (const { name, sshKeys } of logins) {
    const account = accounts.get(name);
    if (!account || sshKeys.length === 0) continue;
    const file = `${account.home}/.ssh/authorized_keys`;
    chownSync(system.makeFolder(`${account.home}/.ssh`, 0o700), account.id, account.gid);
    const keys = [system.read(file) ?? "", ...sshKeys].map((key) => key.trim()).filter((key) => key !== "");
    system.write(file, `${keys.join("\n")}\n`, { mode: 0o600, owner: { uid: account.id, gid: account.gid } });
  }
}

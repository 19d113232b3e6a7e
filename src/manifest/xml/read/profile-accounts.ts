import { shellFor } from "../../names/solaris.js";
import { type Fields, mapping, nodeOf, numberOf, type Reading } from "./reading.js";
import type { PropertyGroup } from "./smf.js";

/** Each of these says that no password opens the account. */
const NO_PASSWORD = /^(NP|UP|\*(LK|AL)?\*?.*|!.*)$/;
export const SUDO_RULES = { true: "ALL=(ALL) ALL", nopasswd: "ALL=(ALL) NOPASSWD: ALL" } as const;

export function readAccount(group: PropertyGroup, reading: Reading): Fields {
  if (group.name === "root_account") {
    group.take("login");
    return { root: mapping(group, loginOf(group, "root", reading)) };
  }
  const name = group.name === "user_account" ? group.node("login") : undefined;
  if (!name) return {};
  const user = mapping(group, {
    name,
    description: group.node("description"),
    uid: group.node("uid", numberOf),
    gid: group.node("gid", numberOf),
    home: group.node("home_directory") ?? group.node("home_mountpoint"),
    shell: group.node("shell", shellFor),
    ...sudoOf(group),
    ...loginOf(group, name.text ?? "", reading),
  });
  return { users: [user] };
}

function loginOf(group: PropertyGroup, account: string, reading: Reading): Fields {
  const [type] = group.take("type");
  if (type?.text === "role") reading.leaveUnused(type, `that ${account} is a role`);
  else if (type && type.text !== "normal")
    reading.refuse(type, `an account's type must be normal or role, not "${type.text}"`);
  for (const { text, place } of group.take("roles"))
    reading.leaveUnused({ place }, `the roles of ${account} (${text})`);
  for (const { text, place } of [...group.take("profiles"), ...group.take("auth_profiles")]) {
    reading.leaveUnused({ place }, `the rights profiles of ${account} (${text})`);
  }
  const [expiry] = group.take("expire");
  const keys = group.take("ssh_public_keys").map((key) => nodeOf(key, key.text));
  return {
    passwordHash: group.node("password", (hash) =>
      NO_PASSWORD.test(hash) ? undefined : hash.replace(/^[\w./]{13}$/, "{DES}$&"),
    ),
    changePassword: expiry?.text === "0" || undefined,
    expires: expiry && expiry.text !== "0" ? nodeOf(expiry, isoDate(expiry.text)) : undefined,
    sshKeys: keys.length > 0 ? keys : undefined,
  };
}

function sudoOf(group: PropertyGroup): Fields {
  const [rule] = group.take("sudoers");
  if (!rule) return {};
  const says = (usual: string): boolean => rule.text.replace(/\s/g, "") === usual.replace(/\s/g, "");
  if (says(SUDO_RULES.true)) return { sudo: nodeOf(rule, true) };
  return says(SUDO_RULES.nopasswd) ? { sudo: nodeOf(rule, "nopasswd") } : { sudoRules: nodeOf(rule, [rule.text]) };
}

/** Solaris's `useradd` takes month/day/year. */
function isoDate(text: string): string {
  const [, month, day = "", year = ""] = /^(\d\d?)\/(\d\d?)\/(\d\d|\d{4})$/.exec(text) ?? [];
  return month === undefined ? text : `${year.padStart(4, "20")}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
}

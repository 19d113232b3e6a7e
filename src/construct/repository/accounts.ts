import {
  type Account,
  AccountTable,
  type Fields,
  GROUP,
  membersOf,
  namesById,
  PASSWD,
  withField,
  withMembers,
} from "../../base/accounts.js";
import { GharialError } from "../../base/errors.js";
import { Action } from "../../ips/formats/action.js";
import type { Content } from "../content.js";

export const ACCOUNT_FILES = ["/etc/group", "/etc/gshadow", "/etc/passwd", "/etc/shadow"];

/** Debian's range for the accounts that packages make. */
const SERVICE_IDS = { first: 100, last: 999 };

export interface Accounts {
  /** What the built system calls its ids. */
  readonly users: ReadonlyMap<number, string>;
  readonly groups: ReadonlyMap<number, string>;
  /** One for each account, with the id that the repository has given it for good. */
  readonly actions: readonly Action[];
}

/**
 * Debian numbers service accounts in the order of their making, so one more package can shift them all. The fleet's
 * data has the old numbers. So `earlier` accounts keep theirs and stay, and `content` is rewritten to agree.
 */
export function assignAccountIds(content: Content, earlier: readonly Action[]): Accounts {
  const users = new AccountTable(content.read("/etc/passwd")).accounts();
  const groups = new AccountTable(content.read("/etc/group")).accounts();
  const built = { users: namesById(users), groups: namesById(groups) };
  const primaryOf = (user: Fields): string => built.groups.get(Number(user[PASSWD.gid])) ?? "nogroup";

  const uids = chooseIds(users, earlier, "user");
  const gids = chooseIds(groups, earlier, "group");
  content.editAccounts("/etc/group", (table) => table.rewrite((group) => withId(group, GROUP.id, gids.get(group[0]))));
  content.editAccounts("/etc/passwd", (table) =>
    table.rewrite((user) => withId(withId(user, PASSWD.id, uids.get(user[0])), PASSWD.gid, gids.get(primaryOf(user)))),
  );

  const userAction = (user: Fields): Action =>
    Action.of("user", {
      username: user[0],
      uid: uids.get(user[0]),
      group: primaryOf(user),
      password: "*",
      "gcos-field": user[PASSWD.description],
      "home-dir": user[PASSWD.home],
      "login-shell": user[PASSWD.shell],
      "group-list": groups.filter(({ fields }) => membersOf(fields).includes(user[0])).map(({ name }) => name),
    });
  const actions = [
    ...groups.map(({ name }) => Action.of("group", { groupname: name, gid: gids.get(name) })),
    // Administrators change root, which is there in any case.
    ...users.filter(({ name }) => name !== "root").map(({ fields }) => userAction(fields)),
  ];
  const retired = earlier.filter((old) => !actions.some(({ type, key }) => type === old.type && key === old.key));
  addRetired(content, retired, gids);
  return { ...built, actions: [...actions, ...retired].sort((a, b) => (String(a) < String(b) ? -1 : 1)) };
}

/** An update replaces account files that nobody has edited, and would take away an account that they lack. */
function addRetired(content: Content, retired: readonly Action[], gids: ReadonlyMap<string, string>): void {
  const append = (file: string, name: string, fields: readonly (string | undefined)[]): void =>
    content.editAccounts(file, (table) => table.set([name, ...fields.map((field) => field ?? "")]));
  for (const { key } of retired.filter(({ type }) => type === "group")) {
    append("/etc/group", key, ["x", gids.get(key), ""]);
    append("/etc/gshadow", key, ["!", "", ""]);
  }
  for (const user of retired.filter(({ type }) => type === "user")) {
    const details = ["gcos-field", "home-dir", "login-shell"].map((name) => user.get(name));
    append("/etc/passwd", user.key, ["x", user.get("uid"), gids.get(user.get("group") ?? "nogroup"), ...details]);
    append("/etc/shadow", user.key, ["*", ...Array<string>(7).fill("")]);
    const enrol = (group: Fields): Fields =>
      user.all("group-list").includes(group[0]) ? withMembers(group, [...membersOf(group), user.key]) : group;
    for (const file of ["/etc/group", "/etc/gshadow"]) content.editAccounts(file, (table) => table.rewrite(enrol));
  }
}

function withId(record: Fields, field: number, id: string | undefined): Fields {
  return id === undefined ? record : withField(record, field, id);
}

function chooseIds(
  accounts: readonly Account[],
  earlier: readonly Action[],
  type: "user" | "group",
): Map<string, string> {
  const ids = new Map<string, string>();
  for (const action of earlier.filter((one) => one.type === type)) {
    const id = action.get(type === "user" ? "uid" : "gid");
    if (id !== undefined) ids.set(action.key, id);
  }
  const given = new Set(ids.values());
  const taken = new Set([...given, ...accounts.map(({ id }) => String(id))]);
  for (const { name, id } of accounts.filter((account) => !ids.has(account.name))) {
    ids.set(name, given.has(String(id)) ? takeFreeId(taken) : String(id));
  }
  return ids;
}

function takeFreeId(taken: Set<string>): string {
  for (let id = SERVICE_IDS.first; id <= SERVICE_IDS.last; id++) {
    if (taken.has(String(id))) continue;
    taken.add(String(id));
    return String(id);
  }
  throw new GharialError("no-free-id", `every id from ${SERVICE_IDS.first} to ${SERVICE_IDS.last} is taken`);
}

import { GharialError } from "../../base/errors.js";
import { Action } from "../../ips/formats/action.js";
import type { Content } from "../content.js";

export const ACCOUNT_FILES = ["/etc/group", "/etc/gshadow", "/etc/passwd", "/etc/shadow"];

/** Debian's range for the accounts that packages make. */
const SERVICE_IDS = { first: 100, last: 999 };
const [NAME, ID, PRIMARY_GROUP] = [0, 2, 3];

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
export function settleAccounts(content: Content, earlier: readonly Action[]): Accounts {
  const table = (file: string): string[][] =>
    (content.read(file) ?? "")
      .split("\n")
      .filter(Boolean)
      .map((line) => line.split(":"));
  const [users, groups] = [table("/etc/passwd"), table("/etc/group")];
  const namesOf = (records: string[][]): Map<number, string> =>
    new Map(records.toReversed().map((record) => [Number(record[ID]), record[NAME] ?? ""]));
  const built = { users: namesOf(users), groups: namesOf(groups) };
  const primaryOf = (user: readonly string[]): string => built.groups.get(Number(user[PRIMARY_GROUP])) ?? "nogroup";

  const [uids, gids] = [chooseIds(users, earlier, "user"), chooseIds(groups, earlier, "group")];
  content.mapLines("/etc/group", (line) => renumber(line.split(":"), gids).join(":"));
  content.mapLines("/etc/passwd", (line) => {
    const user = line.split(":");
    return renumber(user, uids)
      .with(PRIMARY_GROUP, gids.get(primaryOf(user)) ?? "")
      .join(":");
  });

  const actions = [
    ...groups.map(([groupname = ""]) => Action.of("group", { groupname, gid: gids.get(groupname) })),
    // Administrators change root, which is there in any case.
    ...users.filter(([name]) => name !== "root").map((user) => userAction(user, uids, primaryOf(user), groups)),
  ];
  const retired = earlier.filter((old) => !actions.some(({ type, key }) => type === old.type && key === old.key));
  addRetired(content, retired, gids);
  return { ...built, actions: [...actions, ...retired].sort((a, b) => (String(a) < String(b) ? -1 : 1)) };
}

/** An update replaces account files that nobody has edited, and would take away an account that they lack. */
function addRetired(content: Content, retired: readonly Action[], gids: ReadonlyMap<string, string>): void {
  const append = (file: string, fields: readonly (string | undefined)[]): void => {
    const text = content.read(file);
    if (text !== undefined) content.write(file, `${text}${fields.join(":")}\n`);
  };
  for (const { key } of retired.filter(({ type }) => type === "group")) {
    append("/etc/group", [key, "x", gids.get(key), ""]);
    append("/etc/gshadow", [key, "!::"]);
  }
  for (const user of retired.filter(({ type }) => type === "user")) {
    const details = ["gcos-field", "home-dir", "login-shell"].map((name) => user.get(name));
    append("/etc/passwd", [user.key, "x", user.get("uid"), gids.get(user.get("group") ?? ""), ...details]);
    append("/etc/shadow", [user.key, "*:::::::"]);
    const enrol = (line: string): string =>
      user.all("group-list").includes(line.slice(0, line.indexOf(":")))
        ? `${line}${line.endsWith(":") ? "" : ","}${user.key}`
        : line;
    for (const file of ["/etc/group", "/etc/gshadow"]) content.mapLines(file, enrol);
  }
}

function userAction(
  user: readonly string[],
  uids: ReadonlyMap<string, string>,
  group: string,
  groups: string[][],
): Action {
  const [username = "", , , , gcos, home, shell] = user;
  const memberships = groups.filter(([, , , members = ""]) => members.split(",").includes(username));
  return Action.of("user", {
    ...{ username, uid: uids.get(username), group, password: "*" },
    ...{ "gcos-field": gcos, "home-dir": home, "login-shell": shell },
    "group-list": memberships.map(([name = ""]) => name),
  });
}

function renumber(record: readonly string[], ids: ReadonlyMap<string, string>): string[] {
  return record.with(ID, ids.get(record[NAME] ?? "") ?? "");
}

function chooseIds(records: string[][], earlier: readonly Action[], type: "user" | "group"): Map<string, string> {
  const ofType = earlier.filter((action) => action.type === type);
  const ids = new Map(ofType.map((action) => [action.key, action.get(type === "user" ? "uid" : "gid") ?? ""]));
  const given = new Set(ids.values());
  const taken = new Set([...given, ...records.map((record) => record[ID] ?? "")]);
  for (const [name = "", , id = ""] of records.filter((record) => !ids.has(record[NAME] ?? ""))) {
    ids.set(name, given.has(id) ? takeFreeId(taken) : id);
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

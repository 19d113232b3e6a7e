import { AccountTable, membersOf, withMembers } from "../../base/accounts.js";
import { GharialError } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { ensure, unique } from "../collections.js";
import { type Action, requireAttribute } from "../formats/action.js";

const PASSWD = "etc/passwd";
const SHADOW = "etc/shadow";
const GROUP = "etc/group";
const GSHADOW = "etc/gshadow";
const FTPUSERS = "etc/ftpd/ftpusers";
export const ACCOUNT_FILES: readonly string[] = [PASSWD, SHADOW, GROUP, GSHADOW, FTPUSERS];

const ID = 2;
const DYNAMIC_IDS = { first: 100, last: 499 };
const DAY_MS = 86_400_000;
/** The attributes that are the last fields of `passwd`, and their defaults. */
const PROFILE = { "gcos-field": "& User", "home-dir": "/", "login-shell": "" };
const AGEING = ["lastchg", "min", "max", "warn", "inactive", "expire", "flag"];

/** An image's users and groups, read on demand and changed in memory. */
export class Accounts {
  readonly #tables = new Map<string, AccountTable | null>();
  readonly #ids = new Map<string, number>();

  constructor(private readonly read: (path: string) => Buffer | undefined) {}

  /** The new content of each file that has changed. */
  changedFiles(): [path: string, content: Buffer][] {
    return [...this.#tables].flatMap(([path, table]) => (table?.isChanged ? [[path, table.toBuffer()]] : []));
  }

  /** Names are the image's own. An image that has no accounts at all borrows this machine's. */
  ownerOf(action: Action): { uid: number; gid: number } {
    return {
      uid: this.#idOf(PASSWD, requireAttribute(action, "owner"), action),
      gid: this.#idOf(GROUP, requireAttribute(action, "group"), action),
    };
  }

  /** `before` is the action that it replaces, if any. */
  install(action: Action, before: Action | undefined): void {
    if (action.type === "group") this.#installGroup(action);
    else this.#installUser(action, before);
    this.#ids.clear();
  }

  /** A group stays for as long as it has members. */
  uninstall({ type, key: name }: Action): void {
    if (type === "user") {
      for (const path of [PASSWD, SHADOW, FTPUSERS]) this.#table(path)?.remove(name);
      this.#setMemberships(name, []);
      return;
    }
    const record = this.#table(GROUP)?.get(name);
    const isPrimary = this.#table(PASSWD)
      ?.records()
      .some((user) => user[3] === record?.[ID]);
    if (!isPrimary && !(record && membersOf(record).length > 0))
      for (const path of [GROUP, GSHADOW]) this.#table(path)?.remove(name);
  }

  /** How an account differs from its action. */
  differences(action: Action): string[] {
    const isUser = action.type === "user";
    const record = this.#table(isUser ? PASSWD : GROUP)?.get(action.key);
    if (!record) return [`Missing: the ${action.type} does not exist`];
    const fields = isUser ? ["", "", "uid", "", ...Object.keys(PROFILE)] : ["", "", "gid"];
    const wrong = fields.flatMap((name, index) => {
      const actual = record[index] ?? "";
      const expected = action.get(name) ?? actual;
      return actual === expected ? [] : `${name}: '${actual}' should be '${expected}'`;
    });
    const lacking = action.all("group-list").filter((group) => !this.#membershipsOf(action.key).includes(group));
    return [...wrong, ...lacking.map((group) => `group-list: it lacks ${group}`)];
  }

  #installGroup(action: Action): void {
    const groups = this.#required(GROUP, action);
    const gshadow = this.#table(GSHADOW);
    const [, password = gshadow ? "x" : "", gid, members = ""] = groups.get(action.key) ?? [];
    groups.set([action.key, password, action.get("gid") ?? gid ?? freeId(groups), members]);
    if (gshadow && !gshadow.get(action.key)) gshadow.set([action.key, "!", "", ""]);
  }

  /** What the administrator has changed since stays: the password, its ageing, and further groups. */
  #installUser(action: Action, before: Action | undefined): void {
    const name = action.key;
    const passwd = this.#required(PASSWD, action);
    const shadow = this.#required(SHADOW, action);
    const [, , uid, , ...profile] = passwd.get(name) ?? [];
    const gid = this.#idOf(GROUP, requireAttribute(action, "group"), action);
    const fields = Object.entries(PROFILE).map(([attribute, standard], index) => {
      const isDropped = before?.get(attribute) !== undefined && before.get(attribute) === profile[index];
      return action.get(attribute) ?? (isDropped ? standard : (profile[index] ?? standard));
    });
    passwd.set([name, "x", action.get("uid") ?? uid ?? freeId(passwd), String(gid), ...fields]);

    const [, password, ...ageing] = shadow.get(name) ?? [];
    const choose = (attribute: string, present: string | undefined, standard: string): string => {
      const isOurs = present === undefined || present === (before ? (before.get(attribute) ?? standard) : undefined);
      return isOurs ? (action.get(attribute) ?? standard) : present;
    };
    const today = String(Math.floor(Date.now() / DAY_MS));
    const ages = AGEING.map((attribute, index) => choose(attribute, ageing[index], index === 0 ? today : ""));
    shadow.set([name, choose("password", password, "*LK*"), ...ages]);

    const extra = this.#membershipsOf(name).filter((group) => !before?.all("group-list").includes(group));
    const groups = unique([...action.all("group-list"), ...extra]);
    for (const group of groups) this.#idOf(GROUP, group, action);
    this.#setMemberships(name, groups);
    if (action.get("ftpuser") === "false") this.#table(FTPUSERS)?.set([name]);
    else this.#table(FTPUSERS)?.remove(name);
  }

  #membershipsOf(user: string): string[] {
    const groups = this.#table(GROUP)?.records() ?? [];
    return groups.filter((record) => membersOf(record).includes(user)).map(([name]) => name);
  }

  #setMemberships(user: string, groups: readonly string[]): void {
    for (const table of [this.#table(GROUP), this.#table(GSHADOW)]) {
      for (const record of table?.records() ?? []) {
        const members = membersOf(record);
        const belongs = groups.includes(record[0]);
        if (members.includes(user) === belongs) continue;
        const changed = belongs ? [...members, user] : members.filter((member) => member !== user);
        table?.set(withMembers(record, changed));
      }
    }
  }

  #idOf(path: string, name: string, action: Action): number {
    return ensure(this.#ids, `${path} ${name}`, () => {
      const table = this.#table(path) ?? new AccountTable(readIfPresent(`/${path}`));
      const id = table.get(name)?.[ID] ?? (name === "root" ? "0" : name);
      if (/^\d+$/.test(id)) return Number(id);
      const kind = path === PASSWD ? "user" : "group";
      throw new GharialError("unknown-account", `${action.key} needs the ${kind} "${name}", which the image lacks`);
    });
  }

  #required(path: string, action: Action): AccountTable {
    const table = this.#table(path);
    if (table) return table;
    throw new GharialError("no-accounts", `cannot add the ${action.type} ${action.key}: the image has no ${path}`);
  }

  #table(path: string): AccountTable | null {
    return ensure(this.#tables, path, () => {
      const content = this.read(path);
      return content === undefined ? null : new AccountTable(content);
    });
  }
}

function freeId(table: AccountTable): string {
  const used = new Set(table.records().map((record) => Number(record[ID])));
  for (let id = DYNAMIC_IDS.first; id <= DYNAMIC_IDS.last; id++) if (!used.has(id)) return String(id);
  throw new GharialError("no-free-id", `every id from ${DYNAMIC_IDS.first} to ${DYNAMIC_IDS.last} is taken`);
}

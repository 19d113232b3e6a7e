// /etc/passwd and its companions, changed as `useradd` would change them, for any number of users in one batch.
// `useradd` rewrites six files for each user, and `newusers` wants every password in plain text.
import { statSync } from "node:fs";
import {
  AccountTable,
  type Fields,
  membersOf,
  PASSWD,
  SHADOW,
  type UserAccount,
  withField,
  withMembers,
} from "../base/accounts.js";
import { GharialError, unlessMissing } from "../base/errors.js";
import { sourceDate } from "../base/host.js";
import { matchAllGroups } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import type { Login, User } from "../manifest/schema/system.js";

const DAY_MS = 86_400_000;

export class AccountFiles {
  readonly #defaults: AccountDefaults;
  readonly #passwd: Table;
  readonly #shadow: Table;
  readonly #group: Table;
  readonly #gshadow: Table;
  readonly #subordinates: readonly SubordinateIds[];
  readonly #uids: IdRange;
  readonly #gids: IdRange;
  readonly #groupIds: Set<number>;
  readonly #members = new Map<string, Set<string>>();
  readonly #today = String(Math.floor(((sourceDate() ?? Date.now() / 1000) * 1000) / DAY_MS));

  constructor(system: Tree) {
    this.#defaults = new AccountDefaults(system);
    this.#passwd = new Table(system, "/etc/passwd");
    this.#shadow = new Table(system, "/etc/shadow");
    this.#group = new Table(system, "/etc/group");
    this.#gshadow = new Table(system, "/etc/gshadow");
    this.#subordinates = (["UID", "GID"] as const).map((kind) => new SubordinateIds(system, kind, this.#defaults));
    this.#groupIds = new Set(this.#group.ids());
    this.#uids = new IdRange("UID", this.#passwd.ids(), this.#defaults);
    this.#gids = new IdRange("GID", this.#groupIds, this.#defaults);
  }

  /** Ids that the manifest fixes are given to nobody else. */
  addUsers(users: readonly User[]): UserAccount[] {
    for (const { uid, gid } of users) {
      if (uid !== undefined) this.#uids.take(uid);
      if (gid !== undefined) this.#gids.take(gid);
    }
    return users.map((user) => this.#addUser(user));
  }

  hasGroup(name: string): boolean {
    return this.#group.get(name) !== undefined;
  }

  /** Returns the group's id. */
  addGroup(name: string, id: number = this.#gids.next()): number {
    this.#gids.take(id);
    this.#groupIds.add(id);
    this.#group.set([name, "x", String(id), ""]);
    if (this.#gshadow.isPresent) this.#gshadow.set([name, "!", "", ""]);
    return id;
  }

  join(user: string, group: string): void {
    this.#members.set(group, (this.#members.get(group) ?? new Set<string>()).add(user));
  }

  /** Without a hash the password is "*", which no password matches. Unlike "!", it does not also lock out an SSH key. */
  setLogin(name: string, { passwordHash = "*", changePassword, expires }: Login): void {
    const account = this.#passwd.get(name);
    if (!account) throw new GharialError("no-account", `/etc/passwd of the installed system has no "${name}"`);
    this.#passwd.set(withField(account, PASSWD.password, "x"));
    let record = this.#shadow.get(name) ?? this.#newShadowRecord(name);
    record = withField(record, SHADOW.password, passwordHash.replace("{DES}", ""));
    // Day 0 forces a change at the first login, so a build that is dated 1970 records no day.
    record = withField(record, SHADOW.lastChange, changePassword ? "0" : this.#today.replace(/^0$/, ""));
    this.#shadow.set(expires === undefined ? record : withField(record, SHADOW.expiry, dayOf(expires)));
  }

  save(): void {
    for (const [group, users] of this.#members) {
      for (const table of [this.#group, this.#gshadow]) {
        const record = table.get(group);
        if (record) table.set(withMembers(record, new Set([...membersOf(record), ...users])));
      }
    }
    for (const table of [this.#group, this.#gshadow, this.#shadow, this.#passwd]) table.save();
    for (const { table } of this.#subordinates) table.save();
  }

  #addUser(user: User): UserAccount {
    const { name, shell, description = "", home = `/home/${name}` } = user;
    const id = user.uid ?? this.#uids.next();
    if (user.gid !== undefined && !this.#groupIds.has(user.gid)) {
      this.addGroup(this.hasGroup(name) ? `group${user.gid}` : name, user.gid);
    }
    const gid = user.gid ?? this.addGroup(name, this.#gids.isFree(id) ? id : undefined);
    this.#passwd.set([name, "x", String(id), String(gid), description, home, shell]);
    for (const ids of this.#subordinates) ids.grant(name);
    return { name, id, gid, home };
  }

  #newShadowRecord(name: string): Fields {
    const ageing = ["PASS_MIN_DAYS", "PASS_MAX_DAYS", "PASS_WARN_AGE", "INACTIVE"].map((key) => {
      const days = this.#defaults.number(key, -1);
      return days < 0 ? "" : String(days);
    });
    return [name, "", "", ...ageing, dayOf(this.#defaults.text("EXPIRE")), ""];
  }
}

/** Days since 1970, as /etc/shadow counts them. Empty for what is no date. */
function dayOf(date: string | undefined): string {
  const time = date === undefined ? Number.NaN : Date.parse(`${date}T00:00:00Z`);
  return Number.isNaN(time) ? "" : String(Math.max(1, time / DAY_MS));
}

/** An account file of the system. */
class Table extends AccountTable {
  readonly isPresent: boolean;

  constructor(
    private readonly system: Tree,
    private readonly path: string,
  ) {
    const content = system.readBytes(path);
    super(content);
    this.isPresent = content !== undefined;
  }

  ids(): number[] {
    return this.accounts().map(({ id }) => id);
  }

  /** The file keeps its owner and its mode. */
  save(): void {
    if (!this.isChanged) return;
    const old = unlessMissing(() => statSync(this.system.resolve(this.path)));
    const mode = old ? old.mode & 0o7777 : this.path.endsWith("shadow") ? 0o600 : 0o644;
    this.system.writeThrough(this.path, this.toBuffer(), { mode, owner: old && { uid: old.uid, gid: old.gid } });
  }
}

/** Gives out the id after the highest that is in use, and the lowest free one once the range's end is reached. */
class IdRange {
  readonly #taken = new Set<number>();
  readonly #first: number;
  readonly #last: number;
  #highest: number;

  constructor(
    private readonly kind: "UID" | "GID",
    taken: Iterable<number>,
    defaults: AccountDefaults,
  ) {
    this.#first = defaults.number(`${kind}_MIN`, 1000);
    this.#last = defaults.number(`${kind}_MAX`, 60_000);
    this.#highest = this.#first - 1;
    for (const id of taken) this.take(id);
  }

  take(id: number): void {
    this.#taken.add(id);
    if (id > this.#highest && id <= this.#last) this.#highest = id;
  }

  isFree(id: number): boolean {
    return id >= this.#first && id <= this.#last && !this.#taken.has(id);
  }

  next(): number {
    for (let id = this.#highest < this.#last ? this.#highest + 1 : this.#first; id <= this.#last; id++) {
      if (this.#taken.has(id)) continue;
      this.take(id);
      return id;
    }
    throw new GharialError("no-free-id", `every ${this.kind} from ${this.#first} to ${this.#last} is taken`, {
      hint: `Raise ${this.kind}_MAX in /etc/login.defs, or give the users their ids.`,
    });
  }
}

/** The ids that a user may map into containers. A system without the file gives out none. */
class SubordinateIds {
  readonly table: Table;
  readonly #count: number;
  readonly #last: number;
  #next: number;

  constructor(system: Tree, kind: "UID" | "GID", defaults: AccountDefaults) {
    this.table = new Table(system, `/etc/sub${kind.toLowerCase()}`);
    this.#count = defaults.number(`SUB_${kind}_COUNT`, 65_536);
    this.#last = defaults.number(`SUB_${kind}_MAX`, 600_100_000);
    const ends = this.table.records().map(([, start, count]) => Number(start) + Number(count));
    this.#next = Math.max(defaults.number(`SUB_${kind}_MIN`, 100_000), ...ends.filter((end) => end <= this.#last + 1));
  }

  /** Debian's range lasts for some 9,000 users. Those after them get none. */
  grant(name: string): void {
    const fits = this.#count > 0 && this.#next + this.#count - 1 <= this.#last;
    if (!this.table.isPresent || !fits || this.table.get(name)) return;
    this.table.set([name, String(this.#next), String(this.#count)]);
    this.#next += this.#count;
  }
}

/** What /etc/login.defs and /etc/default/useradd say about new accounts. */
export class AccountDefaults {
  readonly #values: ReadonlyMap<string, string>;

  constructor(system: Tree) {
    const settings = ["/etc/login.defs", "/etc/default/useradd"].flatMap((path) =>
      matchAllGroups(system.read(path), /^[ \t]*([A-Z_]+)[ \t=]+"?([^\s"]+)/gm, 2),
    );
    this.#values = new Map(settings.map(([key, value]) => [key, value]));
  }

  text(key: string): string | undefined {
    return this.#values.get(key);
  }

  number(key: string, otherwise: number): number {
    const value = Number(this.#values.get(key));
    return Number.isInteger(value) ? value : otherwise;
  }
}

import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import {
  AccountTable,
  type Fields,
  groupsOf,
  membersOf,
  SHADOW,
  usersOf,
  withField,
  withMembers,
} from "../base/accounts.js";
import { GharialError } from "../base/errors.js";
import { temporaryFolder } from "../base/files.js";
import type { MountedSystem } from "../base/sandbox.js";
import { Tree } from "../base/tree.js";
import { linkFiles, resolverFiles } from "../configure/network.js";
import { questionFilesOf } from "../configure/questions.js";
import { autologinFile, consolesOf } from "../configure/units.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { isSecretFile } from "../manifest/secrets.js";
import { AUTH_CONF, LOGIN_FOLDER } from "../transfer/deb/logins.js";

/** In the system while it is built: the files that only the live system has. */
export const LIVE_FILES = "/.gharial-live";

/** What differs from one build to the next, or belongs to the disk that the system was built on. */
const INCIDENTAL = [
  /^\/(dev|proc|run|sys|tmp|boot\/efi|boot\/pool)\/./,
  /^\/var\/log\/(apt\/.|(dpkg|alternatives|bootstrap|fontconfig)\.log$)/,
  /^\/var\/(cache\/debconf|lib\/dpkg)\/[^/]+-old$/,
  /^\/etc\/gharial\/keys$/,
  /^\/var\/cache\/ldconfig\/aux-cache$/,
  /^\/etc\/((passwd|group|g?shadow|sub[ug]id)-|\.pwd\.lock|repart\.d\/50-root\.conf)$/,
];
const MOUNTS_THE_IMAGE = /^((PART)?UUID=|\/dev\/mapper\/(swap|dump)-|\S+\s+\S+\s+zfs\s)/;
const UNLOCKS_THE_IMAGE = /^(swap|dump|luks)-\S+\s+(PART)?UUID=/;

/** Files that belong to one machine. Each install writes them from its own manifest. */
const OF_ONE_MACHINE = [
  AUTH_CONF,
  LOGIN_FOLDER,
  "/etc/hostname",
  "/etc/localtime",
  "/etc/sudoers.d/gharial",
  "/root/.ssh/authorized_keys",
  "/var/cache/debconf/passwords.dat",
  "/var/pkg/ssl/client.crt",
  "/var/pkg/ssl/client.key",
];

/** The files that go into an output: the system's, with some left out and some given other text. The system stays as it is. */
export class Content implements Disposable {
  readonly #omitted = new Set<string>([LIVE_FILES]);
  readonly #rewritten = new Set<string>();
  readonly #scratch = temporaryFolder();

  constructor(readonly system: MountedSystem) {
    this.keepLines("/etc/fstab", (line) => !MOUNTS_THE_IMAGE.test(line));
    this.keepLines("/etc/crypttab", (line) => !UNLOCKS_THE_IMAGE.test(line));
  }

  /** Has the files whose text is not the system's. */
  get rewrittenFolder(): string {
    return this.#scratch.path;
  }

  isRewritten(path: string): boolean {
    return this.#rewritten.has(path);
  }

  /** Where a path's content, owner and mode are to be read. */
  locate(path: string): string {
    return join(this.isRewritten(path) ? this.#scratch.path : this.system.root, path);
  }

  read(path: string): string | undefined {
    return (this.isRewritten(path) ? new Tree(this.#scratch.path) : this.system).read(path);
  }

  /** Leaves out a file, or a folder with all in it. */
  omit(path: string): void {
    this.#omitted.add(this.system.locate(path).slice(this.system.root.length));
  }

  /** A file that is there keeps its owner and mode. A new one's folder must be there. */
  write(path: string, text: string, mode: number = 0o644): void {
    const old = lstatSync(this.locate(path), { throwIfNoEntry: false });
    const attributes = old?.isFile() ? { mode: old.mode & 0o7777, owner: old } : { mode };
    new Tree(this.#scratch.path).write(path, text, attributes);
    this.#rewritten.add(path);
  }

  keepLines(path: string, isKept: (line: string) => boolean): void {
    const lines = this.read(path)?.split("\n").filter(Boolean).filter(isKept);
    if (lines) this.write(path, lines.map((line) => `${line}\n`).join(""));
  }

  /** Changes /etc/passwd or one of its companions, if the system has that file. */
  editAccounts(path: string, edit: (table: AccountTable) => void): void {
    const text = this.read(path);
    if (text === undefined) return;
    const table = new AccountTable(text);
    edit(table);
    this.write(path, String(table));
  }

  /** Every path but the root, in the same order on any machine, and each folder before what it holds. */
  paths(): string[] {
    const found = new Set(this.#rewritten);
    const walk = (folder: string): void => {
      for (const entry of readdirSync(join(this.system.root, folder), { withFileTypes: true })) {
        const path = `${folder}/${entry.name}`;
        if (this.#omitted.has(path) || entry.isSocket() || INCIDENTAL.some((pattern) => pattern.test(path))) continue;
        if (path.includes("\ufffd")) throw new GharialError("bad-name", `the name of ${path} is not UTF-8`);
        found.add(path);
        if (entry.isDirectory()) walk(path);
      }
    };
    walk("");
    return [...found].filter((path) => !this.#omitted.has(path)).sort();
  }

  [Symbol.dispose](): void {
    this.#scratch[Symbol.dispose]();
  }
}

/** Takes out the manifest's logins, names, addresses and secrets, so that any number of machines can be made of the rest. */
export function generalize(content: Content, { system: settings }: Manifest): void {
  const people = usersOf(content.system).filter(({ name }) => settings.users.some((user) => user.name === name));
  const names = people.map(({ name }) => name);
  const homes = people.map(({ home }) => home).filter((home) => home.split("/").length > 2);
  const networks = [
    ...linkFiles(content.system, settings.network),
    ...resolverFiles(content.system, settings.network),
  ].map(([path]) => path);
  const secrets = settings.files.filter(isSecretFile).map(({ path }) => path);
  const logins = [...questionFilesOf(content.system), ...Object.keys(consolesOf(content.system)).map(autologinFile)];
  for (const path of [...OF_ONE_MACHINE, ...logins, ...homes, ...networks, ...secrets]) content.omit(path);
  content.keepLines("/etc/hosts", (line) => !/^127\.0\.1\.1\s/.test(line));
  removeUsers(content, names);
}

function removeUsers(content: Content, names: readonly string[]): void {
  const rewrite = (file: string, change: (record: Fields) => Fields | undefined): void =>
    content.editAccounts(`/etc/${file}`, (table) => table.rewrite(change));
  const isKept = (name: string): boolean => !names.includes(name);
  for (const file of ["passwd", "shadow", "subuid", "subgid"]) {
    rewrite(file, (record) => (isKept(record[0]) ? record : undefined));
  }
  rewrite("shadow", (record) => (record[0] === "root" ? withField(record, SHADOW.password, "*") : record));
  // The day of a password's last change is that of the build, and would make each build differ.
  rewrite("shadow", (record) => withField(record, SHADOW.lastChange, ""));

  const personal = groupsOf(content).filter(({ name, id }) => names.includes(name) && id >= 1000);
  for (const file of ["group", "gshadow"]) {
    rewrite(file, (group) =>
      personal.some(({ name }) => name === group[0]) ? undefined : withMembers(group, membersOf(group).filter(isKept)),
    );
  }
}

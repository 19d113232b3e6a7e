import type { Fields } from "../base/accounts.js";
import { groupsOf, membersOf, SHADOW, usersOf, withField, withMembers } from "../base/accounts.js";
import { linkFiles } from "../configure/network.js";
import { questionFilesOf } from "../configure/questions.js";
import { resolverFiles } from "../configure/resolver.js";
import { autologinFile, consolesOf } from "../configure/users.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { isSecretFile } from "../manifest/secrets.js";
import { AUTH_CONF, LOGIN_FOLDER } from "../transfer/deb/logins.js";
import type { Content } from "./content.js";

/** Each install writes these from its own manifest. */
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

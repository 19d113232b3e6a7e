import { usersOf } from "../configure/accounts.js";
import { linkFiles } from "../configure/network.js";
import { QUESTION_FILES } from "../configure/questions.js";
import { resolverFiles } from "../configure/resolver.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { isSecretFile } from "../manifest/secrets.js";
import { AUTH_CONF, LOGIN_FOLDER } from "../transfer/deb/logins.js";
import type { Content } from "./content.js";

/** Each install writes these from its own manifest. */
const OF_ONE_MACHINE = [
  AUTH_CONF,
  LOGIN_FOLDER,
  ...QUESTION_FILES,
  "/etc/hostname",
  "/etc/localtime",
  "/etc/sudoers.d/gharial",
  "/etc/systemd/system/getty@tty1.service.d/autologin.conf",
  "/etc/systemd/system/serial-getty@ttyS0.service.d/autologin.conf",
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
  for (const path of [...OF_ONE_MACHINE, ...homes, ...networks, ...secrets]) content.omit(path);
  content.keepLines("/etc/hosts", (line) => !/^127\.0\.1\.1\s/.test(line));

  const isKept = (line: string): boolean => !names.includes(line.split(":")[0] ?? "");
  for (const file of ["passwd", "shadow", "subuid", "subgid"]) content.keepLines(`/etc/${file}`, isKept);
  // The day of a password's last change is that of the build, and would make each build differ.
  content.mapLines("/etc/shadow", (line) => line.replace(/^root:[^:]*/, "root:*").replace(/^([^:]*:[^:]*):\d*/, "$1:"));

  const groups = (content.read("/etc/group") ?? "").split("\n").map((line) => line.split(":"));
  const personal = groups.filter(([name = "", , id]) => names.includes(name) && Number(id) >= 1000);
  for (const file of ["/etc/group", "/etc/gshadow"]) {
    content.mapLines(file, (line) => {
      const [name, password, third, members = ""] = line.split(":");
      if (personal.some(([group]) => group === name)) return [];
      return [name, password, third, members.split(",").filter(isKept).join(",")].join(":");
    });
  }
}

import { matchGroups, required } from "../../../base/parse.js";
import { keymapFor, localeFor, SOLARIS_SERVICES, shellFor, terminalFor, timeZoneFor } from "../../names/solaris.js";
import { LOCALE_CATEGORIES } from "../../schema/system.js";
import type { SourceNode } from "../../source.js";
import { overlayProfile } from "../../source.js";
import type { Element } from "../element.js";
import { readInterfaces, readNameServices, readNetworkMode, readResolver } from "./profile-network.js";
import { type Fields, mapping, nodeOf, numberOf, type Reading } from "./reading.js";
import { type PropertyGroup, reportUnread, type Service, servicesOf } from "./smf.js";

/** Turns a service into settings of `system`. */
type Reader = (service: Service, reading: Reading) => Fields[];

const READERS: ReadonlyMap<string, Reader> = new Map([
  ["system/config-user", eachGroup(readAccount)],
  ["system/identity", eachGroup((group) => ({ hostname: group.node("nodename") }))],
  ["system/timezone", eachGroup((group) => ({ timezone: group.node("localtime", timeZoneFor) }))],
  ["system/keymap", eachGroup((group) => ({ keymap: group.node("layout", keymapFor) }))],
  ["system/console-login", eachGroup((group) => ({ terminal: group.node("terminal_type", terminalFor) }))],
  ["system/environment", eachGroup(readEnvironment)],
  ["system/name-service/switch", eachGroup(readNameServices)],
  ["network/physical", eachGroup(readNetworkMode)],
  ["network/install", (service, reading) => [readInterfaces(service, reading)]],
  ["network/dns/client", eachGroup(readResolver)],
  ["milestone/config", eachGroup(readQuestions)],
]);

/** The instances that hold a service's settings. Others are services in their own right. */
const MAIN_INSTANCES = ["default", "node", "init"];
/** Every installed system has these, and has them on. */
const ALWAYS_THERE = ["systemd-resolved", "systemd-timesyncd", "dbus"];

export function readProfile(bundle: Element, reading: Reading): SourceNode {
  const settings = servicesOf(bundle).flatMap((service) => readService(service, reading));
  const system = settings.reduce((all, fields) => overlayProfile(all, mapping(bundle, fields)), mapping(bundle, {}));
  const unused = reading.unused.length > 0 ? reading.unused : undefined;
  return reading.extended(bundle, { profile: bundle.attributes.name ?? "profile", system, unused });
}

function readService(service: Service, reading: Reading): Fields[] {
  const read = READERS.get(service.name);
  const unit = SOLARIS_SERVICES.get(service.name);
  if (!read && unit === undefined) {
    reading.leaveUnused(service, `the SMF service ${service.name}`);
    return [];
  }
  const settings = read?.(service, reading) ?? [];
  reportUnread(service, reading);
  for (const instance of service.instances) {
    const { name, enabled } = instance;
    if (unit === undefined) {
      if (!MAIN_INSTANCES.includes(name) || enabled === false)
        reading.leaveUnused(instance, `the state of the SMF service ${service.name}:${name}`);
    } else if (enabled === true && !ALWAYS_THERE.includes(unit)) {
      settings.push({ services: mapping(instance, { enable: [unit] }) });
    } else if (enabled === false && unit === "systemd-resolved") {
      // Solaris turns it on again when DHCP names a server, but a masked unit would stay off.
      reading.leaveUnused(instance, `turning off the SMF service ${service.name}`);
    } else if (enabled === false) {
      // Unlike disabling, this also works if the unit is not installed.
      settings.push({ services: mapping(instance, { mask: [unit] }) });
    }
  }
  return settings;
}

function eachGroup(read: (group: PropertyGroup, reading: Reading) => Fields): Reader {
  return ({ groups }, reading) => groups.map((group) => read(group, reading));
}

function readEnvironment(group: PropertyGroup): Fields {
  const all = group.node("LC_ALL", localeFor);
  const language = group.node("LANG", localeFor);
  const categories = LOCALE_CATEGORIES.map((name) => [name, group.node(name, localeFor)] as const);
  return {
    locale: all ?? language,
    localeCategories: all ? undefined : mapping(group, Object.fromEntries(categories)),
    timezone: group.node("TZ", (name) => (name === "localtime" ? undefined : timeZoneFor(name))),
  };
}

function readQuestions(group: PropertyGroup): Fields {
  const switches = [group.text("configure"), group.text("interactive_config")];
  const subjects = group.words("config_groups").map(({ text }) => text);
  if (!switches.every((value) => value?.toLowerCase() === "true")) return {};
  return { askAtFirstBoot: subjects.length > 0 ? subjects : ["system"] };
}

/** Each of these says that no password opens the account. */
const NO_PASSWORD = /^(NP|UP|\*(LK|AL)?\*?.*|!.*)$/;
export const SUDO_RULES = { true: "ALL=(ALL) ALL", nopasswd: "ALL=(ALL) NOPASSWD: ALL" } as const;

function readAccount(group: PropertyGroup, reading: Reading): Fields {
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
    ...loginOf(group, required(name.text, "the login"), reading),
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
  const parts = matchGroups(text, /^(\d\d?)\/(\d\d?)\/(\d\d|\d{4})$/, 3);
  if (!parts) return text;
  const [month, day, year] = parts;
  return `${year.padStart(4, "20")}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
}

import { keymapFor, localeFor, SOLARIS_SERVICES, terminalFor, timeZoneFor } from "../../names/solaris.js";
import { overlayProfile } from "../../overlay.js";
import { LOCALE_CATEGORIES } from "../../schema/system.js";
import type { SourceNode } from "../../source.js";
import type { Element } from "../element.js";
import { readAccount } from "./profile-accounts.js";
import { readInterfaces, readNameServices, readNetworkMode, readResolver } from "./profile-network.js";
import { type Fields, mapping, type Reading } from "./reading.js";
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
  const [read, unit] = [READERS.get(service.name), SOLARIS_SERVICES.get(service.name)];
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
  const [all, language] = [group.node("LC_ALL", localeFor), group.node("LANG", localeFor)];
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

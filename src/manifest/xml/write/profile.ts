import { isIP } from "node:net";
import { splitOnce } from "../../../base/parse.js";
import { tidyProfile } from "../../format.js";
import { SOLARIS_DATABASES, SOLARIS_KEYMAPS, SOLARIS_SERVICES } from "../../names/solaris.js";
import type { Profile } from "../../schema/manifest.js";
import type { Element } from "../element.js";
import { SUDO_RULES } from "../read/profile.js";
import { extend, formatXml, readBack, tag, wrap } from "./draft.js";

type Settings = NonNullable<Profile["system"]>;
type Interface = NonNullable<NonNullable<Settings["network"]>["interfaces"]>[number];
type Properties = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>;

/** The profile as an SMF bundle, with an extension for what no service can say. */
export function formatProfileXml(profile: Profile): string {
  const { system = {} } = profile;
  const bundle = tag(
    "service_bundle",
    { type: "profile", name: profile.profile },
    writeAccounts(system),
    writeLocal(system),
    writeNetwork(system),
    writeUnits(system),
  );
  extend(bundle, tidyProfile(readBack(bundle) as Profile), tidyProfile(profile));
  return formatXml(bundle, "/usr/share/lib/xml/dtd/service_bundle.dtd.1");
}

function writeAccounts({ root = {}, users: [user] = [] }: Settings): Element | undefined {
  const loginOf = ({ passwordHash, changePassword, expires, sshKeys }: typeof root): Properties => ({
    password: passwordHash?.replace("{DES}", ""),
    expire: changePassword ? "0" : expires?.replace(/(\d+)-(\d+)-(\d+)/, "$2/$3/$1"),
    ssh_public_keys: sshKeys,
  });
  const account = user && {
    login: user.name,
    description: user.description,
    shell: user.shell,
    uid: user.uid,
    gid: user.gid,
    home_directory: user.home,
    sudoers: user.sudo ? SUDO_RULES[user.sudo === true ? "true" : user.sudo] : user.sudoRules?.[0],
    ...loginOf(user),
  };
  return service("system/config-user", group("root_account", loginOf(root)), group("user_account", account ?? {}));
}

function writeLocal(system: Settings): (Element | undefined)[] {
  const { hostname, timezone, locale, localeCategories, keymap, terminal, askAtFirstBoot = [] } = system;
  const layout = [...SOLARIS_KEYMAPS].find(([, ours]) => ours === keymap)?.[0] ?? keymap;
  const questions = { configure: true, interactive_config: true, config_groups: askAtFirstBoot.join(",") };
  return [
    service("system/identity:node", group("config", { nodename: hostname })),
    service("system/timezone", group("timezone", { localtime: timezone })),
    service("system/environment:init", group("environment", { LANG: locale, ...localeCategories })),
    service("system/keymap", group("keymap", { layout })),
    service("system/console-login", group("ttymon", { terminal_type: terminal })),
    service("milestone/config", group("sysconfig", askAtFirstBoot.length > 0 ? questions : {})),
  ];
}

function writeNetwork({ network = {}, nameServices = {} }: Settings): (Element | undefined)[] {
  const { interfaces, dns, search } = network;
  const mode =
    interfaces && (interfaces.some(({ name, mac }) => (name ?? mac) === undefined) ? "Automatic" : "DefaultFixed");
  const named = interfaces?.flatMap(({ name, ...rest }) => (name === undefined ? [] : { name, ...rest })) ?? [];
  const lines: Partial<Record<string, string[]>> = nameServices;
  const sources = [...SOLARIS_DATABASES].map(([property, database]) => [property, lines[database]?.join(" ")] as const);
  return [
    service("network/physical", group("netcfg", { active_ncp: mode })),
    service("network/install", ...named.flatMap(writeInterface)),
    service("network/dns/client", group("config", { nameserver: dns, search })),
    service("system/name-service/switch", group("config", Object.fromEntries(sources))),
  ];
}

function writeInterface(settings: Interface & { readonly name: string }, index: number): (Element | undefined)[] {
  const { name, addresses = [], routes = [], dhcp = addresses.length === 0, slaac, dhcp6 } = settings;
  const yesOrNo = (flag: boolean | undefined): string => (flag === false ? "no" : "yes");
  const automatic = {
    4: dhcp ? { address_type: "dhcp" } : undefined,
    6:
      (slaac ?? dhcp6) === undefined
        ? undefined
        : { address_type: "addrconf", stateless: yesOrNo(slaac), stateful: yesOrNo(dhcp6) },
  };
  return ([4, 6] as const).map((family) => {
    const address = addresses.find((one) => isIP(splitOnce(one, "/")[0]) === family);
    const properties = address === undefined ? automatic[family] : { address_type: "static", static_address: address };
    const default_route = routes.find(
      ({ to, via }) => to === "default" && via !== undefined && isIP(via) === family,
    )?.via;
    const object = `${name.replace(/^eth/, "net")}/v${family}`;
    return (
      properties &&
      group(`install_ipv${family}_interface${index === 0 ? "" : `_${index}`}`, {
        name: object,
        ...properties,
        default_route,
      })
    );
  });
}

function writeUnits({ services: { enable = [], mask = [] } = {} }: Settings): Element[] {
  return [...enable, ...mask].flatMap((unit) => {
    const name = [...SOLARIS_SERVICES].findLast(([, ours]) => ours === unit)?.[0];
    const instance = tag("instance", { name: "default", enabled: enable.includes(unit) });
    return name === undefined ? [] : tag("service", { name, version: 1, type: "service" }, instance);
  });
}

function service(fmri: string, ...groups: readonly (Element | undefined)[]): Element | undefined {
  const [name, instance = "default"] = fmri.split(":");
  return wrap(
    "service",
    { name, version: 1, type: "service" },
    wrap("instance", { name: instance, enabled: true }, groups),
  );
}

/** The types are left to the service, which knows them. */
function group(name: string, properties: Properties): Element | undefined {
  const written = Object.entries(properties).map(([key, value]) => {
    if (typeof value !== "object") return value !== undefined && tag("propval", { name: key, value });
    const list = key === "nameserver" ? "net_address_list" : "astring_list";
    const nodes = value.map((item) => tag("value_node", { value: item }));
    return wrap("property", { name: key }, wrap(list, {}, nodes));
  });
  return wrap("property_group", { name }, written);
}

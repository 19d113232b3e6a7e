// Programs other than systemd-networkd that set up network links. No link may have two of them.
import type { Tree } from "../base/tree.js";
import { phrase, warn } from "../dialogue/phrase.js";
import type { NetworkInterface } from "../manifest/schema/network.js";
import type { System } from "../manifest/schema/system.js";
import type { ConfigureContext } from "./context.js";
import { formatUnit } from "./units.js";

export interface NetworkManager {
  readonly name: string;
  readonly unit?: string;
  /** For one that takes only the links of its own settings: whether it has any. The others take every link. */
  readonly hasSettings?: (system: Tree) => boolean;
}

export const NETWORKD = "systemd-networkd.service";
export const NETWORK_MANAGER = "NetworkManager.service";
export const KEEP_OUT_FILE = "/etc/NetworkManager/conf.d/50-gharial.conf";

const MANAGERS: readonly NetworkManager[] = [
  { name: "NetworkManager", unit: NETWORK_MANAGER },
  { name: "ConnMan", unit: "connman.service" },
  { name: "dhcpcd", unit: "dhcpcd.service" },
  { name: "ifupdown", unit: "networking.service", hasSettings: hasInterfaces },
  { name: "Netplan", hasSettings: hasNetplan },
];

/** Those that will set up a link at boot, once the manifest's `services` are applied. */
export function findManagers(system: Tree, services: System["services"]): NetworkManager[] {
  const names = (list: readonly string[], unit: string): boolean =>
    list.some((one) => [one, `${one}.service`].includes(unit));
  const runs = (unit: string): boolean =>
    (isEnabled(system, unit) || names(services.enable, unit)) && !names([...services.disable, ...services.mask], unit);
  return MANAGERS.filter(
    ({ unit, hasSettings }) => (unit === undefined || runs(unit)) && (hasSettings?.(system) ?? true),
  );
}

export function isEnabled(system: Tree, unit: string): boolean {
  return system.exists(`/etc/systemd/system/multi-user.target.wants/${unit}`);
}

/** Tells NetworkManager, if it is there, to leave these interfaces alone. It keeps all others, such as Wi-Fi. */
export function keepOutFiles(system: Tree, interfaces: readonly NetworkInterface[]): [path: string, text: string][] {
  if (interfaces.length === 0 || !system.exists(`/usr/lib/systemd/system/${NETWORK_MANAGER}`)) return [];
  const devices = interfaces.map(({ name, mac }) =>
    mac !== undefined ? `mac:${mac}` : name !== undefined ? `interface-name:${name}` : "type:ethernet",
  );
  // With a plus, the key adds to what other files say.
  return [[KEEP_OUT_FILE, formatUnit([["keyfile", { "unmanaged-devices+": devices.join(";") }]])]];
}

/** For a system whose manifest lists interfaces, and so gives them to systemd-networkd. */
export async function restrainManagers(
  managers: readonly NetworkManager[],
  { system, operation }: ConfigureContext,
): Promise<void> {
  for (const { name, unit, hasSettings } of managers.filter((one) => one.unit !== NETWORK_MANAGER)) {
    if (hasSettings || unit === undefined) {
      warn(operation.log, phrase("otherManager", { name }));
      continue;
    }
    warn(operation.log, phrase("managerDisabled", { name }));
    await system.run("systemctl", ["disable", unit], operation);
  }
}

function hasInterfaces(system: Tree): boolean {
  const files = ["/etc/network/interfaces", ...system.filesIn("/etc/network/interfaces.d")];
  return files.some((file) => system.read(file)?.match(/^[ \t]*iface[ \t]+(?!lo\s)/m));
}

function hasNetplan(system: Tree): boolean {
  const hasGenerator = system.exists("/usr/lib/systemd/system-generators/netplan");
  return hasGenerator && system.filesIn("/etc/netplan", /\.yaml$/).length > 0;
}

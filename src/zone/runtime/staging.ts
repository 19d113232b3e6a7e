// A folder in memory that holds all that the host lends to one zone. Only that zone's root can enter it.
import { chownSync, constants, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { hasCode, unlessMissing } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import { systemCall } from "../../base/native.js";
import { packagePath } from "../../base/package.js";
import { Tree } from "../../base/tree.js";
import { formatUnit } from "../../configure/units.js";
import { requiredText, resourcesOf, splitCommas, textOf, type ZoneConfig } from "../config/model.js";
import { managesNetwork, metricOf } from "./links.js";
import type { PlannedLink } from "./network.js";
import { idBaseOf, runtimePath } from "./record.js";
import { natResolver, RESOLVER_FILE, resolverOf } from "./resolver.js";
import { bind, type DeviceRule, type OciMount } from "./runc.js";

/** Where a zone finds its name, and the programs that speak to its host. */
export const GUEST_FOLDER = "/run/gharial/zone";
export const GUEST_PROGRAMS = ["beadm", "zonename"];

const mount = systemCall("int mount(const char *, const char *, const char *type, unsigned long flags, const char *)");
const umount2 = systemCall("int umount2(const char *target, int flags)");
const mknod = systemCall("int mknod(const char *path, unsigned int mode, unsigned long device)");
const READ_ONLY = 1;
const NO_SETID = 2;
const NO_DEVICES = 4;
const NO_EXEC = 8;
const BIND = 1 << 12;
const SHARED = 1 << 20;
const DETACH = 2;
const NO_FOLLOW = 8;

export function stagingOf(id: number): Tree {
  return new Tree(runtimePath(id, "lent"));
}

export function makeStaging(id: number): Tree {
  const staging = stagingOf(id);
  mkdirSync(staging.root);
  mount("zone", staging.root, "tmpfs", 0, `mode=0710,gid=${idBaseOf(id)},size=4m`);
  // So that a boot environment which is mounted here later shows in the zone.
  mount(null, staging.root, null, SHARED, null);
  return staging;
}

/** Takes away a mount with all beneath it, if there is one. */
export function detach(mountpoint: string): void {
  try {
    umount2(mountpoint, DETACH | NO_FOLLOW);
  } catch (error) {
    if (!hasCode(error, "EINVAL", "ENOENT")) throw error;
  }
}

export function stageSysfs(staging: Tree): string {
  const at = staging.makeFolder("sys");
  mount("sysfs", at, "sysfs", READ_ONLY | NO_SETID | NO_DEVICES | NO_EXEC, null);
  return at;
}

/** Keeps the zone's network after its last process, so that what it was lent can be taken back. */
export function pinNetwork(staging: Tree, pid: number): void {
  staging.write("net", "");
  mount(`/proc/${pid}/ns/net`, staging.resolve("net"), null, BIND, null);
}

/** Nodes of the zone's own, since the host's belong to users whom the zone does not know. */
export function stageDevices(staging: Tree, devices: readonly Device[], idBase: number): OciMount[] {
  return devices.map(({ path, type, number }, index) => {
    const node = `${staging.makeFolder("dev")}/${index}`;
    mknod(node, (type === "b" ? constants.S_IFBLK : constants.S_IFCHR) | 0o600, number);
    chownSync(node, idBase, idBase);
    return bind(node, path);
  });
}

export function stageSettings(staging: Tree, config: ZoneConfig, links: readonly PlannedLink[]): OciMount[] {
  for (const name of GUEST_PROGRAMS) {
    staging.write(`guest/${name}`, readFileSync(packagePath("system/zone/guest", name)), { mode: 0o755 });
  }
  staging.write("guest/name", `${config.name}\n`);
  const mounts = [bind(staging.resolve("guest"), GUEST_FOLDER, "rslave")];
  const lend = (path: string, content: string | Uint8Array): void => {
    staging.write(`files/${mounts.length}`, content);
    mounts.push(bind(staging.resolve(`files/${mounts.length}`), path));
  };

  const resolver = resolverOf(config);
  const hostId = textOf(config, "hostid");
  if (resolver !== undefined) lend(RESOLVER_FILE, resolver);
  if (hostId !== undefined) lend("/etc/hostid", Buffer.from(Uint32Array.of(Number.parseInt(hostId, 16)).buffer));
  // These sort late, so that a file of the zone's own wins.
  for (const { name } of links.filter(({ addresses }) => addresses.length === 0)) {
    const sections = formatUnit([
      ["Match", { Name: name }],
      ["Network", { DHCP: "yes", KeepConfiguration: "static" }],
      ["DHCPv4", { ClientIdentifier: "mac", UseDomains: "yes" }],
    ]);
    lend(`/run/systemd/network/70-zone-${name}.network`, sections);
  }
  for (const [index, link] of links.entries()) {
    if (link.by !== "nat" || !managesNetwork(config)) continue;
    lend(`/run/systemd/network/70-zone-${link.name}.network`, natNetworkFile(link, index));
  }
  return mounts;
}

/** The host has set the link up already. This tells the zone's resolver its servers, and that the zone is online. */
function natNetworkFile({ name, addresses, routers }: PlannedLink, index: number): string {
  const { servers, domains } = natResolver();
  const ipv4Only = { LinkLocalAddressing: "no", IPv6AcceptRA: "no" };
  return formatUnit([
    ["Match", { Name: name }],
    ["Network", { Address: addresses, DNS: servers, Domains: domains, KeepConfiguration: "yes", ...ipv4Only }],
    ["Route", { Gateway: routers, GatewayOnLink: "yes", Metric: metricOf(index) }],
  ]);
}

export interface Device extends DeviceRule {
  readonly path: string;
  readonly number: number;
}

/** The host's devices that the zone is to have. */
export function devicesOf(config: ZoneConfig): Device[] {
  const patterns = resourcesOf(config, "device").map((device) => requiredText(device, "match"));
  if (splitCommas(textOf(config, "fs-allowed")).includes("fuse")) patterns.push("/dev/fuse");
  return [...new Map(patterns.flatMap(matchDevices).map((device) => [device.path, device])).values()];
}

export function matchDevices(pattern: string): Device[] {
  const namesIn = (folder: string): string[] => unlessMissing(() => readdirSync(folder)) ?? [];
  let paths = ["/dev"];
  for (const part of pattern.replace(/^\/dev\//, "").match(/[^/]+/g) ?? []) {
    paths = paths.flatMap((folder) =>
      namesIn(folder).flatMap((name) => (matchesGlob(name, part) ? join(folder, name) : [])),
    );
  }
  return paths.flatMap((path) => {
    const stats = unlessMissing(() => statSync(path));
    if (!stats?.isBlockDevice() && !stats?.isCharacterDevice()) return [];
    const { rdev: number } = stats;
    const major = (number >>> 8) & 0xfff;
    const minor = (number & 0xff) | ((number >>> 12) & 0xfff00);
    return { path, number, major, minor, type: stats.isBlockDevice() ? "b" : "c" };
  });
}

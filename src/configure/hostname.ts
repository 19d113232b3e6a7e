import type { Tree } from "../base/tree.js";
import type { Manifest } from "../manifest/schema/manifest.js";

const STANDARD_HOSTS = [
  "127.0.0.1\tlocalhost",
  "::1\tlocalhost ip6-localhost ip6-loopback",
  "ff02::1\tip6-allnodes",
  "ff02::2\tip6-allrouters",
];

export function hostnameOf({ name, system }: Manifest): string {
  return system.hostname ?? hostnameFrom(name);
}

export function hostnameFrom(name: string): string {
  return name
    .replace(/[^A-Za-z0-9]+/g, "-")
    .slice(0, 63)
    .replace(/-$/, "");
}

export function writeHostname(system: Tree, hostname: string): void {
  const names = new Set([hostname, hostname.split(".")[0]]);
  system.write("/etc/hostname", `${hostname}\n`);
  system.write("/etc/hosts", [...otherHosts(system), `127.0.1.1\t${[...names].join(" ")}`, ""].join("\n"));
}

export function forgetHostname(system: Tree): void {
  system.remove("/etc/hostname");
  system.write("/etc/hosts", [...otherHosts(system), ""].join("\n"));
}

/** An overlay may have brought a file of its own. */
function otherHosts(system: Tree): string[] {
  const lines = system.read("/etc/hosts")?.split("\n") ?? STANDARD_HOSTS;
  return lines.filter((line) => line !== "" && !/^127\.0\.1\.1\s/.test(line));
}

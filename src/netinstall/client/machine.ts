// What a machine that was booted from the network can tell of itself.
import { readdirSync } from "node:fs";
import { type NetworkInterfaceInfo, networkInterfaces, totalmem } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { GharialError } from "../../base/errors.js";
import { readIfPresent } from "../../base/files.js";
import { matchAllGroups } from "../../base/parse.js";
import { MiB, roundUp } from "../../base/size.js";
import { bootArguments } from "../../boot/arguments.js";
import { HOST } from "../../platform/index.js";
import { type Facts, factsOfArchitecture, readFact } from "../facts.js";

/** The kernel keeps some memory for itself, and criteria are written for what the machine has. */
const MEMORY_STEP = 256;
const MOST_SECONDS = 300;

export async function gatherFacts(signal?: AbortSignal): Promise<Facts> {
  const card = await bootCard(signal);
  const mask = card.netmask.split(".").map(Number);
  const { arch, cpu, platform } = factsOfArchitecture(HOST);
  return {
    mac: card.mac,
    ipv4: card.address,
    arch,
    cpu,
    network: card.address
      .split(".")
      .map((part, index) => Number(part) & (mask[index] ?? 0))
      .join("."),
    mem: String(memorySize()),
    hostname: asName(leasedName()),
    platform: asName(readIfPresent("/sys/class/dmi/id/product_name")) ?? platform,
  };
}

/** Without its address the machine would fail its own manifest's criteria, and might get another's. */
async function bootCard(signal: AbortSignal | undefined): Promise<NetworkInterfaceInfo> {
  const booted = bootArguments("BOOTIF").map((text) => readFact("mac", text.slice("01-".length)));
  for (let seconds = 0; seconds < MOST_SECONDS; seconds++) {
    const card = Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      .find(
        ({ family, internal, mac }) => family === "IPv4" && !internal && (booted.length === 0 || booted.includes(mac)),
      );
    if (card) return card;
    await sleep(1000);
    signal?.throwIfAborted();
  }
  throw new GharialError("no-network", `${booted[0] ?? "this machine"} has got no IPv4 address, so no disk is touched`);
}

/** From the machine's firmware, as a systemd credential, or from whoever typed it into the boot menu. */
export function tokenOfMachine(): string | undefined {
  return readIfPresent("/run/credentials/@system/gharial.token")?.trim() ?? bootArguments("gharial.token").at(-1);
}

/** By the firmware's map where there is one. */
function memorySize(): number {
  const ranges = matchAllGroups(readIfPresent("/proc/iomem"), /^(\w+)-(\w+) : System RAM$/gm, 2);
  const bytes = ranges.reduce((sum, [first, last]) => sum + Number.parseInt(last, 16) - Number.parseInt(first, 16), 0);
  return roundUp(Math.max(bytes, totalmem()) / MiB, MEMORY_STEP);
}

/** The initramfs has noted what DHCP said. */
function leasedName(): string | undefined {
  const lease = readdirSync("/run").find((name) => /^net-.*\.conf$/.test(name));
  const text = lease && readIfPresent(`/run/${lease}`);
  const [host, domain] = ["HOSTNAME", "DNSDOMAIN"].map((key) => text?.match(new RegExp(`^${key}='(.+)'$`, "m"))?.[1]);
  return host && domain && !host.includes(".") ? `${host}.${domain}` : host;
}

function asName(text: string | undefined): string | undefined {
  return (
    text
      ?.replace(/[^\w.+-]+/g, "_")
      .slice(0, 200)
      .replace(/^[\W_]+|[._]+$/g, "") || undefined
  );
}

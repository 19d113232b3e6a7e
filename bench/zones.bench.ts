import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { MountNamespace } from "../src/base/namespace.js";
import { openSystem } from "../src/be/system.js";
import { mountTree } from "../src/storage/layout.js";
import { Zones } from "../src/zone/zones.js";
import { activeZones } from "../src/zone/runtime/record.js";
import { makeSystemImage } from "../test/support/pools.js";
import { alternate, BARE_NODE, type Benchmark, type Comparison, ourCommand, time } from "./measure.js";
import { run } from "../src/base/run.js";

const ROUNDS = Number(process.env.ROUNDS ?? 7);
const MANY = 50;
const UP = /Reached target.*graphical\.target/;

export const measure: Benchmark = async (folder) => {
  const image = await makeSystemImage(join(folder, "host.img"), { size: 8192 });
  const env = { GHARIAL_POOL: image };
  // This keeps the pool mounted, as a running system has it.
  await using zones = await Zones.open({ pool: image });
  const names = Array.from({ length: MANY }, (_, index) => `z${index}`);
  for (const name of ["model", ...names])
    await zones.configure(name, `create; set zonepath=${folder}/${name}; set ip-type=exclusive`);
  await zones.install("model");
  const clones = alternate(
    MANY,
    (round) => time(ourCommand("zoneadm", "-z", `z${round}`, "clone", "model"), env),
    () => time(BARE_NODE),
  );
  try {
    const boots = await measureBoots(zones, image);
    for (const name of names) await zones.boot(name);
    for (const name of names) await zones.checkHealth(name);
    const note = `${MANY} running zones have ${(daemonMegabytes() / MANY).toFixed(1)} MB of ours each`;
    return [boots, { work: "zoneadm clone", peer: "node -e 0", target: 4, ...clones, note }];
  } finally {
    for (const { name } of zones.list()) await zones.halt(name);
  }
};

/** Both until the console says so. Our daemon is running, as it is once a host has any zone up. */
async function measureBoots(zones: Zones, image: string): Promise<Comparison> {
  await using system = await openSystem(image);
  await using namespace = await MountNamespace.create();
  const root = namespace.innerPath(await mountTree(system.pool, "zones/z0/ROOT/zbe", namespace, { shared: false }));
  const nspawn = [
    ...[
      "--boot",
      "--quiet",
      "--register=no",
      "--keep-unit",
      "--private-network",
      "--console=read-only",
      "--directory",
      root,
    ],
    ...["--private-users=200000:65536", "--private-users-ownership=map"],
    // It hangs up the console, which now and then swallows the line that we wait for.
    "systemd.mask=console-getty.service",
  ];
  const screen = (await zones.console("z0")).resume();
  using _closing = { [Symbol.dispose]: (): void => void screen.destroy() };
  const [ours, theirs]: [number[], number[]] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const [node = "", ...args] = ourCommand("zoneadm", "-z", "z0", "boot");
    const up = secondsUntilUp(screen);
    await run(node, args, { env: { GHARIAL_POOL: image } });
    ours.push(await up);
    await zones.shutdown("z0");

    const started = performance.now();
    const peer = namespace.start("systemd-nspawn", nspawn, {
      stdout: "pipe",
      accept: "any",
      env: { SYSTEMD_NSPAWN_UNIFIED_HIERARCHY: "1" },
    });
    const seconds = secondsUntilUp(peer.process.stdout as Readable, started).finally(() => {
      peer.process.kill("SIGTERM");
      return peer.result;
    });
    theirs.push(await seconds);
  }
  return { work: "Boot a zone to its default target", peer: "systemd-nspawn --boot", target: 1.5, ours, theirs };
}

function secondsUntilUp(output: Readable, started: number = performance.now()): Promise<number> {
  return new Promise((resolve, reject) => {
    let shown = "";
    const onEnd = (): void => reject(new Error(`it ended before it was up: ${shown}`));
    const onData = (chunk: Buffer): void => {
      shown += chunk.toString();
      if (!UP.test(shown)) return;
      output.off("data", onData).off("end", onEnd);
      resolve((performance.now() - started) / 1000);
    };
    setTimeout(onEnd, 120_000).unref();
    output.on("data", onData).on("end", onEnd);
  });
}

/** The daemon is the parent of each zone's init, and our only process. */
function daemonMegabytes(): number {
  const field = (pid: number | undefined, name: string): number =>
    Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(readFileSync(`/proc/${pid ?? 0}/status`, "utf8"))?.[1]);
  return (field(field(activeZones().at(-1)?.init.pid, "PPid"), "VmRSS") * 1024) / 1e6;
}

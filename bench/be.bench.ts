import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { MountNamespace } from "../src/base/namespace.js";
import { KiB } from "../src/base/size.js";
import { BootEnvironments } from "../src/library/be.js";
import { openSystem } from "../src/be/system.js";
import { mountTree } from "../src/storage/layout.js";
import { makeSystemImage } from "../test/support/pools.js";
import { alternate, BARE_NODE, type Benchmark, type Comparison, ourCommand, time, timeWithMemory } from "./measure.js";

const ROUNDS = 20;
const MANY = 200;
const TARGET = 3.5;

export const measure: Benchmark = async (folder) => [
  ...(await measurePool(join(folder, "standard.img"), 7_600)),
  ...(await measurePool(join(folder, "large.img"), 76_000)),
];

async function measurePool(image: string, files: number): Promise<Comparison[]> {
  await makeSystemImage(image, { size: 8192 });
  // These keep both pools mounted, as a running system has them.
  await using system = await openSystem(image);
  await using bes = await BootEnvironments.open({ pool: image });
  await using namespace = await MountNamespace.create();
  const root = await mountTree(system.pool, "ROOT/first", namespace);
  fill(root, files);
  await bes.list({ exactSpace: true });
  const snapper = await setUpSnapper(namespace, root);

  const beadm = (...args: string[]): string[] => ourCommand("beadm", "-r", image, ...args);
  const rows = (work: string, command: (round: string) => string[], peer: string[]): Comparison[] => [
    {
      work: `${work}, ${files} files`,
      peer: "node -e 0",
      target: TARGET,
      ...alternate(
        ROUNDS,
        (round) => time(command(`a${round}`)),
        () => time(BARE_NODE),
      ),
      note: `${timeWithMemory(command("memory")).megabytes} MB`,
    },
    {
      work: `${work}, ${files} files`,
      peer: `snapper ${peer.join(" ")}`,
      ...alternate(
        ROUNDS,
        (round) => time(command(`b${round}`)),
        () => time([...snapper, ...peer]),
      ),
    },
  ];

  const created = rows("beadm create", (name) => beadm("create", name), ["create"]);
  for (let count = (await bes.list()).length; count < MANY; count++) await bes.create(`more${count}`);
  for (let count = ROUNDS; count < MANY; count++) time([...snapper, "create"]);
  await bes.list({ exactSpace: true });
  return [...created, ...rows(`beadm list of ${MANY}`, () => beadm("list"), ["list"])];
}

function fill(root: string, files: number): void {
  const content = randomBytes(4 * KiB);
  for (let count = 0; count < files; count++) {
    const folder = join(root, "usr", String(Math.floor(count / 100)));
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, String(count)), content);
  }
}

/** Snapper gets a like subvolume, and settings that only this namespace sees. Returns its command. */
async function setUpSnapper(namespace: MountNamespace, root: string): Promise<string[]> {
  const subvolume = join(namespace.innerPath(root), "home/snapper");
  const script = `
    btrfs subvolume snapshot ${namespace.innerPath(root)} ${subvolume}
    for folder in /etc/snapper/configs /etc/default /var/log; do mount -t tmpfs none $folder; done
    echo 'SNAPPER_CONFIGS=""' >/etc/default/snapper
    snapper --no-dbus create-config ${subvolume}`;
  await namespace.run("sh", ["-ec", script]);
  const holder = root.split("/")[2] ?? "";
  return ["nsenter", `--mount=/proc/${holder}/ns/mnt`, "snapper", "--no-dbus"];
}

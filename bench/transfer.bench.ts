import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildDriver } from "./driver.js";
import { alternate, type Benchmark, type Comparison, median, type Timing, time, timeWithMemory } from "./measure.js";

const ROUNDS = Number(process.env.ROUNDS ?? 5);
/** Of the standard load. */
const [FILES, BYTES] = [7603, 258e6];

/** Neither side syncs. Ours is timed from within, since the installer is already running when a transfer starts. */
export const measure: Benchmark = (folder) => {
  const target = join(folder, "target");
  const shell = (script: string): Timing => time(["bash", "-ec", `cd "$0"; ${script}`, folder]);
  const clear = (): Timing => shell("rm -rf target; mkdir target; sync --file-system .");
  const driver = buildDriver(folder, "transfer-once");
  const transfer = (type: string, source: string): Timing & { plan: number; megabytes: number } => {
    const manifest = join(folder, "manifest.yaml");
    writeFileSync(manifest, JSON.stringify({ name: "bench", software: [{ type, source }] }));
    clear();
    const timing = timeWithMemory([process.execPath, driver, manifest, target]);
    const { plan, transfer: seconds } = JSON.parse(timing.stdout) as Record<"plan" | "transfer", number>;
    return { ...timing, seconds, plan };
  };
  const compare = (work: string, type: string, source: string, peer: string): Comparison => {
    const plans: number[] = [];
    const ours = (): Timing => {
      const timing = transfer(type, source);
      plans.push(timing.plan);
      return timing;
    };
    const times = alternate(ROUNDS, ours, () => {
      clear();
      return shell(peer);
    });
    const note = `planning takes ${Math.round(1000 * median(plans))} ms more`;
    return { work, peer: peer.split(" ").slice(0, 2).join(" "), target: 1.2, note, ...times };
  };

  writeLoad(join(folder, "load"));
  shell("tar -C load -cf load.tar .; gzip -1k load.tar; zstd -q load.tar");
  const rows = [
    compare("Folder", "cpio", "load", "cp -a load/. target"),
    compare("Archive, plain", "archive", "load.tar", "tar xf load.tar -C target"),
    compare("Archive, gzip", "archive", "load.tar.gz", "tar xf load.tar.gz -C target"),
    compare("Archive, zstd", "archive", "load.tar.zst", "tar xf load.tar.zst -C target"),
  ];

  shell("mkdir ten; for n in 0 1 2 3 4 5 6 7 8 9; do ln -s ../load ten/$n; done");
  shell("tar -C ten -c --hard-dereference $(printf '%s/. ' 0 1 2 3 4 5 6 7 8 9) | zstd -q -1 > ten.tar.zst; rm -r ten");
  const unpacked = transfer("archive", "ten.tar.zst");
  shell("mv target ten");
  const copied = transfer("cpio", "ten");
  clear();
  const peer = shell("cp -a ten/. target");
  const note = `peak ${copied.megabytes} MB, and ${unpacked.megabytes} MB for the archive; the target is 200 MB`;
  return [
    ...rows,
    { work: "Folder, ten times the load", peer: "cp -a", ours: [copied.seconds], theirs: [peer.seconds], note },
  ];
};

/** As in a real system, most files are small and most bytes are in the few large ones. They are pieces of a program. */
function writeLoad(folder: string): void {
  const program = readFileSync(process.execPath);
  const weights = Array.from({ length: FILES }, (_, index) => 1 / (1 + ((index * 7919) % FILES)));
  const total = weights.reduce((sum, weight) => sum + weight);
  for (const [index, weight] of weights.entries()) {
    const size = Math.min(Math.round((BYTES * weight) / total), program.length);
    const start = (index * 104_729) % (program.length - size + 1);
    const parent = join(folder, `group-${Math.floor(index / 240)}`, `folder-${Math.floor(index / 8)}`);
    mkdirSync(parent, { recursive: true });
    writeFileSync(join(parent, `file-${index}`), program.subarray(start, start + size));
  }
}

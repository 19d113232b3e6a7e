import { rmSync } from "node:fs";
import { join } from "node:path";
import type { PlanSummary } from "../src/library/install.js";
import { defaultArchives } from "../src/transfer/deb/default-archives.js";
import { DEBIAN_KEYRING } from "../src/transfer/deb/sources.js";
import { alternate, type Benchmark, ourCommand, type Timing, time, timeWithMemory } from "./measure.js";
import { writeStandardManifest } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);

/** Both sides start with nothing: no package lists, no packages, no cached step. */
export const measure: Benchmark = async (folder) => {
  const [image, cache, tree] = [join(folder, "bench.img"), join(folder, "cache"), join(folder, "tree")];
  const install = ourCommand("gharial", "install", writeStandardManifest(folder), "--image", image);
  const plan = JSON.parse(time([...install, "--dry-run", "--json"]).stdout) as PlanSummary;
  const names = plan.software.flatMap(({ packages }) => packages.map(({ name }) => name));
  const bootstrap = [
    ...["mmdebstrap", "--variant=minbase", `--include=${names.filter((name) => name !== "gharial").join(",")}`],
    ...['--aptopt=Acquire::Check-Valid-Until "false"', "trixie", tree, ...(await sourceLines())],
  ];

  let megabytes = 0;
  const fromScratch = (run: () => Timing) => (): Timing => {
    time(["rm", "-rf", "--one-file-system", tree]);
    for (const path of [image, cache]) rmSync(path, { recursive: true, force: true });
    time(["sync", "--file-system", folder]);
    return run();
  };
  const ours = fromScratch(() => {
    const timing = timeWithMemory(install, { GHARIAL_CACHE: cache });
    megabytes = Math.max(megabytes, timing.megabytes);
    return timing;
  });
  const times = alternate(
    ROUNDS,
    ours,
    fromScratch(() => time(bootstrap)),
  );
  const note = `${names.length} packages; peak ${megabytes} MB`;
  return [{ work: "Cold install", peer: "mmdebstrap, bare tree", target: 1.15, note, ...times }];
};

async function sourceLines(): Promise<string[]> {
  const { main, security } = await defaultArchives("trixie", {});
  const sources = [`${main} trixie`, `${main} trixie-updates`, ...(security ? [`${security} trixie-security`] : [])];
  return sources.map((source) => `deb [signed-by=${DEBIAN_KEYRING}] ${source} main`);
}

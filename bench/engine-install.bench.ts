import { rmSync } from "node:fs";
import { join } from "node:path";
import { mock } from "node:test";
import { install } from "../src/install/install.js";
import { TargetWorkspace } from "../src/install/resume/workspace.js";
import { type Benchmark, ourCommand, time } from "./measure.js";
import { writeStandardManifest } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);

/** A cold install starts with no package lists, no packages and no cached step. */
export const measure: Benchmark = async (folder) => {
  const [image, cache] = [join(folder, "bench.img"), join(folder, "cache")];
  const usualCache = process.env.GHARIAL_CACHE ?? "";
  process.env.GHARIAL_CACHE = cache;
  const tidy = (...paths: string[]): void => {
    for (const path of paths) rmSync(path, { recursive: true, force: true });
    time(["sync", "--file-system", folder]);
  };
  const coldInstall = async (): Promise<number> => {
    tidy(image, cache);
    const started = performance.now();
    await install(writeStandardManifest(folder), { image });
    return (performance.now() - started) / 1000;
  };

  const [bare, cold, rebuild]: [number[], number[], number[]] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    // No flag turns snapshots off. Without them nothing is flushed between steps, and nothing is cached.
    mock.method(TargetWorkspace.prototype, "snapshot", () => Promise.resolve(false));
    bare.push(await coldInstall());
    mock.restoreAll();
    cold.push(await coldInstall());
    tidy(image);
    rebuild.push(
      time(ourCommand("gharial", "install", writeStandardManifest(folder, "renamed"), "--image", image)).seconds,
    );
  }
  process.env.GHARIAL_CACHE = usualCache;
  return [
    { work: "Rebuild with a new hostname", peer: "cold install", ours: rebuild, theirs: cold, target: 0.1 },
    { work: "Cold install", peer: "the same without snapshots or step cache", ours: cold, theirs: bare, target: 1.03 },
  ];
};

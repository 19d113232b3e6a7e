import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { alternate, type Benchmark, ourCommand, type Timing, time, timeWithMemory } from "./measure.js";
import { STANDARD_PACKAGES } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);

export const measure: Benchmark = (folder) => {
  const at = (name: string): string => join(folder, name);
  const manifest = (name: string, more: object): string => {
    const software = [{ type: "deb", install: STANDARD_PACKAGES }];
    writeFileSync(at(`${name}.yaml`), JSON.stringify({ name, software, system: { autologin: "root" }, ...more }));
    return at(`${name}.yaml`);
  };
  let megabytes = 0;
  const afresh = (paths: readonly string[], run: () => Timing) => (): Timing => {
    for (const path of paths) rmSync(at(path), { recursive: true, force: true });
    time(["sync", "--file-system", folder]);
    return run();
  };
  const gharial = (...args: string[]): Timing => {
    const timing = timeWithMemory(ourCommand("gharial", ...args), { GHARIAL_CACHE: at("cache") });
    megabytes = Math.max(megabytes, timing.megabytes);
    return timing;
  };

  const plain = manifest("plain", { outputs: ["iso"] });
  const iso = alternate(
    ROUNDS,
    afresh(["cache", "iso"], () => gharial("build", plain, "--out", at("iso"))),
    afresh(["cache", "plain.img"], () => gharial("install", plain, "--image", at("plain.img"))),
  );

  gharial("build", manifest("site", { outputs: ["repository", "tar"] }), "--out", at("site"));
  time(["gzip", at("site/site.tar")]);
  const fleet = manifest("fleet", { software: [{ type: "ips", origin: "site/repo", install: ["entire"] }] });
  const unpack = 'mkdir "$0/tree"; tar xzf "$0/site/site.tar.gz" -C "$0/tree"; sync --file-system "$0"';
  const image = alternate(
    ROUNDS,
    afresh(["fleet.img"], () => gharial("install", fleet, "--image", at("fleet.img"), "--no-cache")),
    afresh(["tree"], () => time(["sh", "-ec", unpack, folder])),
  );
  return [
    { work: "Cold ISO", peer: "cold install", target: 2, ...iso, note: `peak ${megabytes} MB in all of these` },
    { work: "From repository to image", peer: "tar xzf", target: 3, ...image },
  ];
};

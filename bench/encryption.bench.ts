import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { FOR_PASSPHRASES } from "../src/block/luks/cryptsetup.js";
import { hasDeviceMapper } from "../src/block/luks/mapper.js";
import { alternate, type Benchmark, median, ourCommand, type Timing, time } from "./measure.js";
import { STANDARD_PACKAGES } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);

/** Both sides install the same packages from nothing. The time to stretch the passphrase once is taken off ours. */
export const measure: Benchmark = (folder) => {
  const image = join(folder, "bench.img");
  const passphraseFile = join(folder, "key.txt");
  writeFileSync(passphraseFile, "a passphrase to measure with");
  const install = (encryption: object | undefined) => (): Timing => {
    const manifest = join(folder, "manifest.yaml");
    const software = [{ type: "deb", install: [...STANDARD_PACKAGES, "cryptsetup-bin", "systemd-cryptsetup"] }];
    writeFileSync(
      manifest,
      JSON.stringify({ name: "bench", target: { pools: [{ type: "btrfs", encryption }] }, software }),
    );
    rmSync(image, { force: true });
    time(["sync", "--file-system", folder]);
    return time(ourCommand("gharial", "install", manifest, "--image", image, "--no-cache"));
  };
  const { ours, theirs } = alternate(ROUNDS, install({ passphraseFile }), install(undefined));

  const header = join(folder, "header");
  time(["truncate", "--size", "32M", header]);
  time(["cryptsetup", "luksFormat", "--batch-mode", ...FOR_PASSPHRASES, "--key-file", passphraseFile, header]);
  const unlock = ["cryptsetup", "open", "--test-passphrase", "--key-file", passphraseFile, header];
  const tries = Array.from({ length: ROUNDS }, () => time(unlock));
  const derivation = median(tries.map(({ seconds }) => seconds));
  const way = hasDeviceMapper() ? "the device mapper" : "FUSE";
  const note = `through ${way}; the derivation takes ${derivation.toFixed(1)} s`;
  const work = "An encrypted install";
  return Promise.resolve([
    { work, peer: "a plain install", target: 1.3, ours: ours.map((seconds) => seconds - derivation), theirs, note },
  ]);
};

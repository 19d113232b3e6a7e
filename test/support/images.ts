import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { waitForLock } from "../../src/base/lock.js";
import type { ManifestInput } from "../../src/library/manifest.js";
import { gharial, repository, tool } from "./commands.js";

/** Costly fixtures are kept here from run to run. */
export const fixtureCache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "gharial-tests");

/** The least system that a guest test can drive. */
export function smallManifest(suite: "trixie" | "bookworm" = "trixie", install: string[] = []): ManifestInput {
  return {
    name: "debian",
    software: [{ type: "deb", suite, install: ["linux-image-cloud-amd64", ...install] }],
    system: { autologin: "root" },
  };
}

/**
 * An image that this build installed, made anew only when the build or the manifest has changed.
 * It is shared: boot it with `ephemeral`, or work on a `copyImage` of it.
 */
export async function installedImage(name: string, manifest: ManifestInput = smallManifest()) {
  const folder = join(fixtureCache, "images", name);
  mkdirSync(folder, { recursive: true });
  using _lock = await waitForLock(folder);
  const image = join(folder, `${buildHash(JSON.stringify(manifest))}.img`);
  if (existsSync(image)) return image;
  for (const old of readdirSync(folder)) rmSync(join(folder, old), { recursive: true });
  const file = join(folder, "manifest.yaml");
  writeFileSync(file, JSON.stringify(manifest));
  const { status, stderr } = await gharial(["install", file, "--image", image]);
  if (status !== 0) throw new Error(`cannot install the fixture ${name}: ${stderr}`);
  return image;
}

export function copyImage(image: string, folder: string) {
  const copy = join(folder, "disk.img");
  tool("cp", "--sparse=always", "--reflink=auto", image, copy);
  return copy;
}

export function buildHash(salt: string) {
  const hash = createHash("sha256").update(salt);
  for (const folder of ["dist/bin", "dist/chunks", "system"].map((name) => join(repository, name))) {
    for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" }).sort()) {
      if (statSync(join(folder, name)).isFile()) hash.update(name).update(readFileSync(join(folder, name)));
    }
  }
  return hash.digest("hex").slice(0, 16);
}

/** Installs these IPS packages from the folder `repo` beside the manifest, and gives the system a copy to update from. */
export function withOwnRepository(base: ManifestInput, install: string[]): ManifestInput {
  return {
    ...base,
    software: [
      ...base.software,
      { type: "cpio", source: "repo", destination: "/opt/repo" },
      { type: "ips", origin: "repo", install },
    ],
    publishers: [{ name: "site", origins: ["file:///opt/repo"] }],
  };
}

import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { gharial } from "../../support/commands.js";
import { buildHash, fixtureCache } from "../../support/images.js";

export const EPOCH = "1790000000";

export async function build(folder: string, manifest: object, ...args: string[]) {
  writeFileSync(join(folder, "m.yaml"), JSON.stringify(manifest));
  const options = { cwd: folder, env: { SOURCE_DATE_EPOCH: EPOCH } };
  const outcome = await gharial(["build", "m.yaml", "--out", "out", ...args], options);
  expect(outcome.status, outcome.stderr).toBe(0);
  return outcome;
}

/** The outputs of a manifest, made anew only when Gharial or the manifest has changed. They are shared: change none. */
export async function builtOutputs(name: string, manifest: object, files: Record<string, string> = {}) {
  const home = join(fixtureCache, "builds", name);
  const folder = join(home, buildHash(JSON.stringify([manifest, files])));
  if (existsSync(join(folder, "out/SHA256SUMS"))) return join(folder, "out");
  rmSync(home, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
  await build(folder, manifest, "--size", "3G");
  expect(readdirSync(join(folder, "out"))).toContain("SHA256SUMS");
  return join(folder, "out");
}

export const HASH = `$6$canary$${"a".repeat(86)}`;

/** Every output, of a system with all that must stay out of the media and the repository. */
export const EVERYTHING = {
  name: "box",
  software: [{ type: "deb", install: ["linux-image-cloud-amd64", "busybox"] }],
  system: {
    hostname: "canary-host",
    autologin: "root",
    users: [{ name: "canary", passwordHash: HASH, groups: ["adm"] }],
    files: [
      { path: "/etc/token", content: "canary", mode: "0600" },
      { path: "/etc/site.conf", content: "public\n" },
    ],
  },
  boot: { timeout: 0 },
  checkpoints: [
    { name: "caps", in: "host", run: 'cd "$GHARIAL_ROOT"; cp usr/bin/true opt/ping; setcap cap_net_raw=p opt/ping' },
  ],
  outputs: ["raw", "qcow2", "vmdk", "vhdx", "tar", "iso", "netboot", "repository"],
};

/** The least medium that the installers can run from. */
export const INSTALLER = {
  name: "installer",
  software: [{ type: "deb", install: ["linux-image-cloud-amd64", "sudo", "locales", "console-setup", "kbd"] }],
  boot: { timeout: 0 },
  outputs: ["iso", "netboot"],
};

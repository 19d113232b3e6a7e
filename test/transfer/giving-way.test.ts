import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { loadManifest } from "../../src/library/manifest.js";
import { planTransfers } from "../../src/transfer/plan.js";
import { scratch } from "../support/commands.js";
import { buildDeb, signingKey } from "../support/debs.js";

const OURS = ["sudo", "systemd-resolved", "systemd-timesyncd"];
const doing = (job: string) => ({ Provides: job, Conflicts: job });
/** They relate to each other as Debian's do. */
const PACKAGES = {
  base: { Essential: "yes", Priority: "required", Provides: "apt" },
  "systemd-timesyncd": doing("time-daemon"),
  chrony: doing("time-daemon"),
  appliance: { Depends: "chrony" },
  "systemd-resolved": doing("resolvconf"),
  openresolv: doing("resolvconf"),
  sudo: {},
  "sudo-ldap": doing("sudo"),
  grumpy: { Conflicts: "sudo" },
};

let archive: string;

beforeAll(() => {
  archive = mkdtempSync(join(tmpdir(), "gharial-test-"));
  for (const [name, control] of Object.entries(PACKAGES)) buildDeb(join(archive, "pool"), name, { control });
  const key = signingKey(join(archive, ".gnupg"));
  writeFileSync(join(archive, "key.asc"), key.publicKey);
  key.signArchive(archive, "trixie");
});

afterAll(() => rmSync(archive, { recursive: true }));

async function planned(install: string[]) {
  const file = join(scratch(), "m.yaml");
  const software = [{ type: "deb", mirror: `file://${archive}`, mirrorKey: join(archive, "key.asc"), install }];
  writeFileSync(file, JSON.stringify({ name: "a", software }));
  const document = await loadManifest(file);
  const [transfer] = await planTransfers({ document, cache: scratch(), requiredPackages: OURS, forZone: true });
  return transfer.packages.map(({ name }) => name).filter((name) => name !== "base");
}

test.each([
  [[], OURS],
  [["chrony"], ["chrony", "sudo", "systemd-resolved"]],
  [["appliance"], ["appliance", "chrony", "sudo", "systemd-resolved"]],
  [
    ["openresolv", "sudo-ldap"],
    ["openresolv", "sudo-ldap", "systemd-timesyncd"],
  ],
])("a package that we add gives way to the one for its job among %j", async (install, expected) => {
  expect(await planned(install)).toEqual(expected);
});

test.each([[["grumpy"]], [["chrony", "systemd-timesyncd"]]])("%j is still refused", async (install) => {
  await expect(planned(install)).rejects.toThrow(/cannot be installed[^]*Conflicts/);
});

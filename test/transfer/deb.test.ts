import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { Logger } from "../../src/base/log.js";
import { loadManifest } from "../../src/library/manifest.js";
import { HOST } from "../../src/platform/index.js";
import { TRIXIE } from "../../src/platform/trixie.js";
import { formatStanzas, parseStanzas } from "../../src/transfer/deb/control.js";
import { defaultArchives } from "../../src/transfer/deb/default-archives.js";
import { buildOwnPackage } from "../../src/transfer/deb/own-package.js";
import { planTransfers } from "../../src/transfer/plan.js";
import { scratch, tool } from "../support/commands.js";
import { buildDeb, writeTree } from "../support/debs.js";
import { standInMirror } from "../support/mirror.js";

test("stanzas survive being written and read", () => {
  const word = fc.stringMatching(/^[!-9;-~]{1,12}$/).filter((text) => text !== "__proto__");
  const value = fc.array(word, { minLength: 1, maxLength: 3 }).map((lines) => lines.join("\n "));
  const stanzas = fc.array(fc.dictionary(word, value, { minKeys: 1, noNullPrototype: true }));
  fc.assert(
    fc.property(stanzas, (all) => {
      expect(parseStanzas(formatStanzas(all))).toEqual(all);
    }),
    { seed: 1 },
  );
});

async function mirrorsOfHostWith(files: (folder: string) => Record<string, string>, operation = {}) {
  const folder = scratch();
  writeTree(folder, { "apt.conf": `Dir "${folder}";\n`, ...files(folder) });
  vi.stubEnv("APT_CONFIG", join(folder, "apt.conf"));
  try {
    return await defaultArchives("trixie", operation);
  } finally {
    vi.unstubAllEnvs();
  }
}

test("the mirror is the host's Debian source, and not another vendor's", async () => {
  const list = `deb http://vendor.invalid/debian bookworm main
deb http://near.invalid/debian bookworm main
deb http://near.invalid/debian bookworm-updates main
deb http://near.invalid/security bookworm-security main\n`;
  expect(await mirrorsOfHostWith(() => ({ "etc/apt/sources.list": list }))).toEqual({
    main: "http://near.invalid/debian",
    security: "http://near.invalid/security",
  });
});

test("the mirror may stand in a list of mirrors", async () => {
  const { main } = await mirrorsOfHostWith((folder) => ({
    "etc/apt/sources.list": `deb mirror+file://${folder}/mirrors trixie-updates main\n`,
    mirrors: "# ours\nhttps://cloud.invalid/debian\n",
  }));
  expect(main).toBe("https://cloud.invalid/debian");
});

test("a host without a Debian source gets mmdebstrap's default", async () => {
  const { main, security } = await mirrorsOfHostWith(() => ({ "etc/apt/sources.list": "" }));
  const bootstrapTool = readFileSync(tool("which", "mmdebstrap").trim(), "utf8");
  expect(bootstrapTool).toContain(main);
  expect(bootstrapTool).toContain(security);
});

test("a host whose sources apt cannot read is told why they are not used", async () => {
  const log = new Logger();
  const warning = vi.spyOn(log, "warning");
  await mirrorsOfHostWith(() => ({ "etc/apt/sources.list": "bed http://near.invalid trixie main\n" }), { log });
  expect(warning.mock.calls).toEqual([[expect.stringMatching(/are not used[^]*'bed' is not known on line 1/)]]);
});

test("downloads are checked, kept and mended, and a new version in the archive is seen", async () => {
  const [archive, cache] = [scratch(), scratch()];
  using mirror = await standInMirror(archive);
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: "key.asc", install: ["exim"] }];
  writeFileSync(join(archive, "m.yaml"), JSON.stringify({ name: "a", software }));
  const document = await loadManifest(join(archive, "m.yaml"));
  const fetched = async () => {
    mirror.requests.length = 0;
    const [transfer] = await planTransfers({ document, cache, requiredPackages: [] });
    await transfer?.download?.({ progress: () => undefined });
    return mirror.requests.filter((url) => url.endsWith(".deb")).sort();
  };

  expect(await fetched()).toEqual(["/pool/base_1.0.deb", "/pool/exim_1.0.deb"]);
  expect(await fetched()).toEqual([]);

  const [hash] = tool("sha256sum", join(mirror.pool, "exim_1.0.deb")).split(" ");
  const stored = join(cache, "debs", `${hash}.deb`);
  writeFileSync(stored, readFileSync(stored).reverse());
  expect(await fetched()).toEqual(["/pool/exim_1.0.deb"]);

  const newer = buildDeb(mirror.pool, "exim", { version: "2.0" });
  mirror.publish();
  writeFileSync(newer, readFileSync(newer).reverse());
  await expect(fetched()).rejects.toMatchObject({ code: "download-failed", cause: expect.stringMatching(/Hash Sum/) });
  expect(readdirSync(join(cache, "debs/partial"))).toEqual([]);
});

test("our own package has the commands, and the same files make the same bytes", async () => {
  const [first, second] = [
    await buildOwnPackage({ release: TRIXIE, architecture: HOST }, scratch(), {}),
    await buildOwnPackage({ release: TRIXIE, architecture: HOST }, scratch(), {}),
  ];
  expect(readFileSync(first).equals(readFileSync(second))).toBe(true);
  expect(tool("dpkg-deb", "--field", first, "Depends")).toContain("nodejs (>= 20)");
  expect(tool("dpkg-deb", "--contents", first)).toMatch(/root\/root .* \.\/usr\/bin\/beadm -> /);
});

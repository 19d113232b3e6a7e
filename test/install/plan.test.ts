import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { spawnSync } from "node:child_process";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { binPath, gharial, repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { buildDeb, signingKey } from "../support/debs.js";
import { tracesOf } from "../support/host.js";
import { serveFolder } from "../support/http.js";
import { standInMirror } from "../support/mirror.js";

let archive: string;
let mirror: Awaited<ReturnType<typeof standInMirror>>;

beforeAll(async () => {
  archive = mkdtempSync(join(tmpdir(), "gharial-test-"));
  mirror = await standInMirror(archive);
});

afterAll(() => {
  mirror[Symbol.dispose]();
  rmSync(archive, { recursive: true });
});

/** A folder with a manifest, whose deb entry ends with `deb` on line 6 and on. */
function project({ deb = "", rest = "", url = `http://${mirror.address}`, key = mirror.keyFile } = {}) {
  const folder = scratch();
  const manifest = join(folder, "m.yaml");
  const entry = [`mirror: ${url}`, `mirrorKey: ${key}`, ...deb.split("\n")].map((line) => `    ${line}\n`).join("");
  writeFileSync(manifest, `name: a\nsoftware:\n  - type: deb\n${entry}${rest}`);
  const image = join(folder, "a.img");
  const env = { GHARIAL_CACHE: join(folder, "cache"), XDG_STATE_HOME: scratch() };
  const install = (...args: string[]) => gharial(["install", manifest, "--image", image, ...args], { env });
  const images = () => readdirSync(folder).filter((name) => name.includes(".img"));
  return { folder, manifest, image, env, install, images };
}

const namesIn = (json: string) => JSON.parse(json).software[0].packages.map(({ name }) => name);

describe("a dry run", () => {
  test("prints the layout, the packages and the sizes, and writes nothing", async () => {
    const { folder, install } = project({ deb: "install: [database]" });
    const { status, stdout, stderr } = await install("--dry-run");
    expect(status, stderr).toBe(0);
    expect(stdout).toMatch(/database +2\.0 +3 GiB/);
    expect(stdout).toMatch(/4 +7\.4 GiB +root pool rpool\n\nPool: rpool, btrfs/);
    expect(stdout).toMatch(/rpool\/shared\/home +\/home +shared/);
    expect(stdout).toMatch(/3 packages\. Download size: [\d.]+ KiB\. Installed size: 3 GiB\./);
    expect(readdirSync(folder)).toEqual(["m.yaml"]);
    expect(mirror.requests.filter((url) => url.endsWith(".deb"))).toEqual([]);
  });

  test("takes recommended packages only on request, and a local package with its dependencies", async () => {
    const local = buildDeb(scratch(), "mine", { control: { Depends: "exim" } });
    const { install } = project({ deb: `install: [database]\nrecommends: true\ndebs: [${local}]` });
    const { stdout } = await install("--dry-run", "--json");
    expect(namesIn(stdout)).toEqual(["base", "database", "exim", "extras", "gharial", "mine"]);
  });

  test("goes through a proxy, and never shows its password", async () => {
    using proxy = await serveFolder(archive, { login: "me:canary" });
    const { install } = project({ url: "http://127.0.0.1:9", deb: `proxy: http://me:canary@${proxy.address}` });
    const { status, stdout, stderr } = await install("--dry-run", "--debug");
    expect(status, stderr).toBe(0);
    expect(proxy.requests).toContain("http://127.0.0.1:9/dists/trixie/InRelease");
    expect(stdout + stderr).not.toContain("canary");
  });

  test("reads a key that was saved as UTF-16 with CRLF, and with spaces at the ends of its lines", async () => {
    const key = join(scratch(), "key.txt");
    writeFileSync(key, `\uFEFF${readFileSync(mirror.keyFile, "utf8").replaceAll("\n", " \r\n")}`, "utf16le");
    expect((await project({ key }).install("--dry-run")).status).toBe(0);
  });
});

describe("before anything is written", () => {
  beforeEach(skipUnlessRoot);

  async function expectRefusal({ install, images }, args: string[], status: number, ...messages: (string | RegExp)[]) {
    const outcome = await install(...args);
    for (const message of messages) expect(outcome.stderr).toMatch(message);
    expect(outcome.stderr).not.toMatch(/^\s+at /m);
    expect(outcome.status).toBe(status);
    expect(images()).toEqual([]);
  }

  test("unknown packages are named with the other mistakes", async () => {
    const deb = "install:\n  - databse\n  - extras=9\n  - mail-server\n  - Exim";
    await expectRefusal(
      project({ deb, rest: "system:\n  timezone: Europe/Pariss" }),
      [],
      2,
      /m\.yaml:7:9: unknown package "databse"\n +Did you mean "database"\?/,
      /m\.yaml:8:9: cannot install "extras=9": Version '9' for 'extras' was not found/,
      /m\.yaml:9:9: "mail-server" is virtual\n +Choose one of: exim, postfix/,
      /m\.yaml:12:13: unknown time zone/,
    );
  });

  test("packages that cannot be installed together are explained", async () => {
    await expectRefusal(project({ deb: "install: [lonely]" }), [], 2, /m\.yaml:6:5: [^]*absent-friend/);
  });

  test("a file that is no package is named", async () => {
    const fake = join(scratch(), "fake.deb");
    writeFileSync(fake, "text");
    await expectRefusal(
      project({ deb: `debs: [${fake}]` }),
      [],
      2,
      /m\.yaml:6:12: .*fake\.deb is not a Debian package/,
    );
  });

  test("an archive that another key signed is refused", async () => {
    const key = join(scratch(), "other.asc");
    writeFileSync(key, signingKey(scratch()).publicKey);
    await expectRefusal(project({ key }), [], 1, "an apt source is not signed by its key");
  });

  test("an unreachable mirror is named", async () => {
    using gone = await serveFolder(archive);
    gone[Symbol.dispose]();
    await expectRefusal(project({ url: `http://${gone.address}` }), [], 1, "cannot fetch the package", gone.address);
  });

  test("the layout is sized against the packages", async () => {
    const database = project({ deb: "install: [database]" });
    await expectRefusal(database, ["--size", "4G"], 2, "3 GiB of software need 4.8 GiB", "Give --size 5G or more");
    await expectRefusal(database, ["--size", "100M"], 2, "too small");
    await expectRefusal(database, ["--size", "8"], 2, "Give a number and a unit");
  });

  test.each([
    ["{ mountpoint: /etc }", "must roll back with the system"],
    ["{ mountpoint: /var }", "must roll back with the system"],
    ["{ mountpoint: /proc, shared: false }", "cannot be a dataset"],
    ["{ mountpoint: /home/a, shared: false }", "because /home is shared"],
    ["{ mountpoint: /var-log }", "would both be the dataset"],
  ])("the dataset %s is refused", async (dataset, message) => {
    await expectRefusal(project({ rest: `target: { pools: [{ datasets: [${dataset}] }] }` }), [], 2, message);
  });

  test("a folder with too little room is named", () => {
    const { folder, manifest, env } = project();
    const script = 'mount -t tmpfs -o size=20M small "$1" && shift && "$@"';
    const small = join(folder, "small");
    mkdirSync(small);
    const install = [process.execPath, binPath("gharial"), "install", manifest, "--image", join(small, "a.img")];
    const options = { encoding: "utf8", env: { ...process.env, ...env } } as const;
    const { status, stderr } = spawnSync("unshare", ["--mount", "sh", "-c", script, "-", small, ...install], options);
    expect(stderr).toMatch(/small has 20 MiB free, and the install needs at least/);
    expect(status).toBe(1);
  });

  test("someone who is not root is told so", () => {
    const { folder, manifest, image } = project();
    // The checkout may lie where only root can read.
    for (const part of ["dist", "package.json"])
      cpSync(join(repository, part), join(folder, part), { recursive: true });
    cpSync(mirror.keyFile, join(folder, "key.asc"));
    writeFileSync(manifest, readFileSync(manifest, "utf8").replace(mirror.keyFile, "key.asc"));
    cpSync(process.execPath, join(folder, "node"), { dereference: true });
    tool("chmod", "-R", "a+rX", folder);
    const args = [join(folder, "dist/bin/gharial.js"), "install", manifest, "--image", image];
    const { status, stderr } = spawnSync(join(folder, "node"), args, { uid: 65534, gid: 65534, encoding: "utf8" });
    expect(stderr).toContain("only root can install a system\n  Run it again with sudo.");
    expect([status, existsSync(image)]).toEqual([1, false]);
  });

  test("an existing image needs --force, and outlasts a --force that fails", async () => {
    const { folder, image, install } = project();
    writeFileSync(image, "the old image");
    expect(await install()).toMatchObject({ status: 2, stderr: expect.stringContaining("Add --force") });
    // The stand-in's packages are empty, so the bootstrap fails.
    expect(await install("--force")).toMatchObject({ status: 1, stderr: expect.stringContaining("mmdebstrap failed") });
    expect(readFileSync(image, "utf8")).toBe("the old image");
    await expect.poll(() => tracesOf(folder)).toEqual([]);
  });

  test("--force replaces nothing but a file", async () => {
    const { image, install } = project();
    mkdirSync(image);
    expect(await install("--force")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("not a regular file"),
    });
  });
});

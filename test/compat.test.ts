// What earlier versions stored must open, whole. `compat/VERSION.tar.zst` has a little of each format, as it wrote them.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { Logger } from "../src/base/log.js";
import { packageVersion } from "../src/base/package.js";
import { Tree } from "../src/base/tree.js";
import { LockFile } from "../src/construct/lock-file.js";
import { entireOf, readRelease } from "../src/construct/repository/release.js";
import { Engine, Key } from "../src/engine/index.js";
import { Repository } from "../src/library/ips.js";
import { loadManifest } from "../src/manifest/load.js";
import { Catalog } from "../src/storage/zfs/catalog.js";
import { DATASET_TAG, tagProperties } from "../src/storage/zfs/properties.js";
import { Records } from "../src/transfer/svr4/records.js";
import { readSettings } from "../src/update/settings.js";
import { knownZoneFailures, noteZoneFailures } from "../src/update/trial/known-failures.js";
import { configFromScript } from "../src/zone/configure.js";
import { formatDetached, readDetached } from "../src/zone/detached.js";
import { beginInstallation } from "../src/zone/files.js";
import { ZoneHost } from "../src/zone/host.js";
import { must } from "./campaigns/kills.js";
import { install, put, workshop } from "./ips/fixtures.js";
import { binPath, gharial, repository, scratch, skipUnlessRoot, tool } from "./support/commands.js";
import { writeTree } from "./support/debs.js";
import { STAND_IN_IMAGE } from "./support/install-server.js";
import { blank, loaderView, makeSystemImage, readIn, systemImage, writeIn } from "./support/pools.js";

beforeEach(skipUnlessRoot);

const FOLDER = join(repository, "compat");
const MANIFEST =
  "version: 1\nname: kept\nsoftware: [{ type: live }]\nsystem: { timezone: Asia/Tokyo, users: [{ name: admin, sudo: true }] }\n";
const ZONE = "create; set zonepath=/zones/web; add capped-memory; set physical=512M; end";

const PINS = new Map([["app", { version: 1, digest: "abc" }]]);
const SVR4_RECORD = { parameters: { VERSION: "1" }, objects: [{ path: "opt/app", class: "none", isFolder: false }] };

const COUNT = Key.persistent("count");
const job = (folder: string, seen: unknown[]) =>
  new Engine({ stateFolder: join(folder, "job") })
    .register({ name: "count", writes: [COUNT], run: ({ data }) => (seen.push("counted"), data.set(COUNT, 3)) })
    .register({ name: "report", reads: [COUNT], run: ({ data }) => void seen.push(data.get(COUNT)) });

test("this version's formats are recorded", async () => {
  const archive = join(FOLDER, `${packageVersion()}.tar.zst`);
  if (process.env.RECORD_FORMATS) await record(archive);
  expect(existsSync(archive), "run this test with RECORD_FORMATS=1, and commit the result").toBe(true);
});

describe.each(readdirSync(FOLDER).filter((name) => name.endsWith(".tar.zst")))("%s", (archive) => {
  function unpack() {
    const folder = scratch();
    tool("tar", "--zstd", "-xf", join(FOLDER, archive), "-C", folder);
    return (name: string) => join(folder, name);
  }

  test("a pool, its zone, an exported boot environment and a backup", async () => {
    const at = unpack();
    const env = { GHARIAL_POOL: at("system.img") };
    expect(await must(["beadm", "list", "-H", "-o", "name,flags,description"], env)).toBe(
      "first;R;\nsecond;T;The second\n",
    );
    expect(await must(["beadm", "diff", "second@before", "second"], env)).toContain("/etc/note");
    expect(await must(["zonecfg", "-z", "web", "info capped-memory"], env)).toContain("512M");
    tool("sh", "-c", 'node "$0" -r "$1" import third <"$2"', binPath("beadm"), at("system.img"), at("second.be"));
    await must(["beadm", "activate", "third"], env);
    expect(loaderView(at("system.img")).default).toMatchObject({ name: "third", kernel: "kernel 1" });
    const disk = blank();
    // The system has no programs, so the last step finds no loader in it.
    expect((await gharial(["restore", at("system.backup"), disk, "--yes"])).stderr).toContain("Installing the loader");
    expect([
      await readIn(at("system.img"), "ROOT/third", "etc/note"),
      await readIn(disk, "shared/home", "data"),
    ]).toEqual(["noted", "kept"]);
  });

  test("an IPS repository and an image", async () => {
    const at = unpack();
    await must(["pkgrepo", "verify", "-s", at("repo")]);
    for (const args of [["verify"], ["set-publisher", "-G", "*", "-g", at("repo"), "site"], ["update"]])
      await must(["pkg", "-R", at("image"), ...args]);
    expect(readFileSync(at("image/opt/app"), "utf8")).toBe("2");
  });

  test("a zone's exported boot environment", async () => {
    const [at, image] = [unpack(), await hostOfEmptyZone()];
    tool("sh", "-c", 'node "$0" -r "$1" import zbe://web/old <"$2"', binPath("beadm"), image, at("zone.be"));
    expect(await readIn(image, "zones/web/ROOT/old", "etc/note")).toBe("of the zone");
  });

  test("a fleet's build, an SVR4 package, an update's notes, and the properties of ZFS's datasets", () => {
    const at = unpack();
    expect(readRelease(Repository.open(at("fleet/repo")), "site")).toMatchObject({ number: 1, pins: PINS });
    expect(new Records(new Tree(at("root")), "/").read("SITEapp")).toMatchObject(SVR4_RECORD);
    expect(knownZoneFailures(new Tree(at("root")))).toEqual({ down: [], units: {} });
    expect(new Catalog(readFileSync(at("zfs-list"), "utf8").split("\n")).inventory()).toMatchObject({
      datasets: [{ name: "ROOT/first", facts: { description: "The first" } }],
    });
  });

  test("install services", async () => {
    const store = ["installadm", "--store", unpack()("store")];
    expect(await must([...store, "match", "-e", "02:00:00:00:00:01"])).toMatch(/gets +manifest +kept/);
    expect(await must([...store, "export", "-n", "base", "-m", "kept"])).toContain("Asia/Tokyo");
  });

  test("a manifest, a lock file, the settings of updates, a detached zone and an unfinished job", async () => {
    const [at, seen] = [unpack(), []];
    expect((await loadManifest(at("manifest.yaml"))).manifest.system.users).toMatchObject([
      { name: "admin", sudo: true },
    ]);
    expect(new LockFile(at("lock.json")).held).toEqual({ bash: "5.2-1" });
    expect(readSettings(at("update.conf"))).toMatchObject({ keep: 7 });
    expect(readDetached(at("zone"))).toMatchObject({ config: { name: "web" }, packages: { bash: "5.2-1" } });
    await job(at(""), seen).run({ resume: true });
    expect(seen).toEqual([3]);
  });
});

async function hostOfEmptyZone() {
  const pool = await systemImage();
  await must(["zonecfg", "-z", "web", `create; set zonepath=${scratch()}/web`], { GHARIAL_POOL: pool });
  await using host = await ZoneHost.open({ pool });
  await (await beginInstallation(host, host.store.get("web").config, {})).finish();
  return pool;
}

async function record(archive: string) {
  const folder = scratch();
  const at = (name: string) => join(folder, name);
  const image = await makeSystemImage(at("system.img"), { size: 400 });
  const env = { GHARIAL_POOL: image };
  await must(["zonecfg", "-z", "web", ZONE], env);
  await must(["beadm", "create", "-d", "The second", "second"], env);
  await must(["beadm", "create", "second@before"], env);
  await writeIn(image, "ROOT/second", { "etc/note": "noted" });
  await writeIn(image, "shared/home", { data: "kept" });
  await must(["beadm", "activate", "-t", "second"], env);
  await must(["gharial", "backup", at("system.backup")], env);
  tool("sh", "-c", 'node "$0" -r "$1" export second >"$2"', binPath("beadm"), image, at("second.be"));

  const shop = workshop(folder);
  for (const version of ["1", "2"]) await shop.publish(`app@${version}`, { "opt/app": version });
  await install(await shop.image(), "app@1");

  const host = await hostOfEmptyZone();
  await writeIn(host, "zones/web/ROOT/zbe", { "etc/note": "of the zone" });
  tool("sh", "-c", 'node "$0" -r "$1" export zbe://web/zbe >"$2"', binPath("beadm"), host, at("zone.be"));

  const fleet = workshop(at("fleet"));
  await fleet.publish("app@1");
  await fleet.publish("entire@1", {}, ...entireOf(PINS, "All").map(String));
  const root = new Tree(writeTree(at("root"), { "etc/zones/none": "" }));
  new Records(root, "/").write("SITEapp", SVR4_RECORD);
  await noteZoneFailures(root, { isRunning: false, allowFailedUnits: false });
  const tag = tagProperties({ key: "k", created: 1, facts: { description: "The first" } })[DATASET_TAG];
  put(at("zfs-list"), ["rpool/ROOT/first", 1, 1, "-", 0, 0, "noauto", "/", "-", "-", "-", tag].join("\t"));

  const store = ["installadm", "--store", at("store")];
  await must([...store, "create-service", "-n", "base", "-s", writeTree(scratch(), STAND_IN_IMAGE)]);
  await must([
    ...store,
    "create-manifest",
    "-n",
    "base",
    "-m",
    "kept",
    "-f",
    put(at("manifest.yaml"), MANIFEST),
    "-c",
    "mac=02:00:00:00:00:01",
  ]);
  await must([...store, "create-client", "-n", "base", "-e", "02:00:00:00:00:01"]);
  rmSync(at("store/private/server.pem"), { force: true });

  new LockFile(at("lock.json")).settle([{ packages: [{ name: "bash", version: "5.2-1" }] }], new Logger());
  put(at("update.conf"), "VERSION=1\nKEEP=7\n");
  mkdirSync(at("zone"));
  const config = await configFromScript("web", ZONE, "zone");
  put(at("zone/detached.json"), formatDetached({ config, uuid: crypto.randomUUID(), packages: { bash: "5.2-1" } }));
  await job(folder, []).run({ pauseBefore: "report" });
  tool("tar", "--sparse", "--exclude=proto-*", "-I", "zstd -19", "-cf", archive, "-C", folder, ".");
}

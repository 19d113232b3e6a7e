import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { Logger } from "../../src/base/log.js";
import { Tree } from "../../src/base/tree.js";
import { EnvironmentList } from "../../src/be/list.js";
import { openSystem } from "../../src/be/system.js";
import { createZoneEnvironment } from "../../src/be/zones.js";
import { bootEnvironmentsOf } from "../../src/cli/ips/pkg/boot-environments.js";
import { stateForChild } from "../../src/ips/linked/sync.js";
import { changeImage, createImage, Image } from "../../src/library/ips.js";
import { loadManifest } from "../../src/manifest/load.js";
import { zonesOf } from "../../src/update/draft.js";
import { openZoneImages } from "../../src/zone/images.js";
import { planZone } from "../../src/zone/steps.js";
import { ZoneStore } from "../../src/zone/store.js";
import { install, put, succeeds, workshop } from "../ips/fixtures.js";
import { bin, gharial, skipUnlessRoot } from "../support/commands.js";
import { systemImage } from "../support/pools.js";

const SYNCED = "depend type=parent fmri=feature/package/dependency/self variant.opensolaris.zone=nonglobal";

beforeEach(skipUnlessRoot);

async function repository() {
  const shop = workshop();
  for (const version of [1, 2]) {
    await shop.publish(`core@${version}`, { "opt/core": `core ${version}` }, SYNCED);
    await shop.publish(`tool@${version}`, { "opt/tool": `tool ${version}` });
  }
  return shop;
}

function configure(hostRoot: string, name: string, folder?: string) {
  const config = { name, properties: { zonepath: `/zones/${name}` }, resources: [] };
  new ZoneStore(new Tree(hostRoot)).write({ config, installation: { state: "installed", uuid: name, folder } });
}

/** A pool whose boot environment `first` is mounted, and has an image and the zones `db` and `web`, which have none. */
async function host() {
  const { repo, root, pkg } = await repository();
  const disk = await systemImage();
  await succeeds("beadm", "-r", disk, "mount", "first", root);
  const unmount = () => succeeds("beadm", "-r", disk, "unmount", "first");
  onTestFinished(async () => void (await bin("beadm", ["-r", disk, "unmount", "first"])));
  {
    await using system = await openSystem(disk);
    const facts = { parent: (await EnvironmentList.read(system)).current.facts.uuid, active: 1 };
    for (const folder of ["db", "web"]) {
      const { dataset } = await createZoneEnvironment(system.pool, { folder, name: "zbe-1", facts });
      await using files = await system.pool.open(dataset);
      put(join(files.root, "etc/hostname"), folder);
      configure(root, folder, folder);
    }
  }
  await createImage(root, { force: true, publishers: [{ discover: repo }] });

  /** What the files say, for the host and each zone of a boot environment. */
  const contents = async (name: string) => {
    await using system = await openSystem(disk);
    const environment = (await EnvironmentList.read(system)).get(name);
    const found = {};
    for (const [zone, { dataset }] of [["global", environment] as const, ...(await zonesOf(system, environment))]) {
      await using files = await system.pool.open(dataset);
      found[zone] = ["core", "tool"].flatMap((file) => new Tree(files.root).read(`/opt/${file}`) ?? []).join();
    }
    return found;
  };
  return { disk, root, pkg, contents, unmount };
}

test("zones on a pool get packages with -r, and follow their host in place and into a new boot environment", async () => {
  const { disk, root, pkg, contents } = await host();
  const installed = await pkg("install", "-r", "-C", "2", "core@1");
  expect(installed, installed.stderr).toMatchObject({ status: 0, stderr: "" });
  await pkg("install", "-r", "-z", "web", "tool@1");
  const first = { global: "core 1,tool 1", db: "core 1", web: "core 1,tool 1" };
  expect(await contents("first")).toEqual(first);
  expect((await pkg("uninstall", "core")).stderr).toContain("must be the same as in the global zone, which lacks it");

  const image = Image.open(root);
  vi.spyOn(image, "isLive", "get").mockReturnValue(true);
  const operation = { log: new Logger(), signal: new AbortController().signal };
  const options = {
    beName: "second",
    children: () => openZoneImages(root, operation),
    bootEnvironments: () => bootEnvironmentsOf(disk, operation),
  };
  await changeImage(image, { kind: "update", patterns: ["core", "tool"] }, options);
  expect(await contents("first")).toEqual(first);
  expect(await contents("second")).toEqual({ global: "core 2,tool 2", db: "core 2", web: "core 2,tool 1" });

  expect((await pkg("update", "-r", "-Z", "db", "tool")).status).toBe(0);
  expect(await contents("first")).toEqual({ global: "core 1,tool 2", db: "core 1", web: "core 1,tool 2" });
});

test("gharial update takes a zone as far as its host goes, from the host's publishers", async () => {
  const { disk, pkg, contents, unmount } = await host();
  await pkg("install", "-r", "core@1", "tool@1");
  await pkg("freeze", "core");
  await unmount();
  const updated = await gharial(["update", "-r", disk, "--name", "second"]);
  expect(updated.status, updated.stderr).toBe(0);
  expect(await contents("second")).toEqual({ global: "core 1,tool 2", db: "core 1,tool 2", web: "core 1,tool 2" });
});

test("a zone in a plain folder is a child too, and its links and records lead the host nowhere else", async () => {
  const { folder, root, repo, pkg } = await repository();
  await createImage(root, { publishers: [{ discover: repo }] });
  const zone = join(root, "zones/web/root");
  mkdirSync(zone, { recursive: true });
  configure(root, "web");
  expect((await pkg("install", "-r", "core@1")).status).toBe(0);
  expect(readFileSync(join(zone, "opt/core"), "utf8")).toBe("core 1");
  expect((await pkg("list-linked", "-H")).stdout).toBe("zone:web child /zones/web/root\n");

  const outside = join(folder, "outside");
  put(join(outside, "precious"), "");
  put(join(zone, "var/pkg/work.json"), JSON.stringify({ version: 1, folders: [`../../../../..${outside}`] }));
  expect((await pkg("update")).stderr).toContain("names a path outside the image");
  rmSync(join(zone, "var/pkg/work.json"));
  rmSync(join(zone, "var/pkg/index"), { recursive: true });
  symlinkSync(outside, join(zone, "var/pkg/index"));
  expect((await pkg("update")).stderr).toContain("the search index was not updated");
  expect(readdirSync(outside)).toEqual(["precious"]);
});

test("a new zone gets its host's version of a synced package", async () => {
  const { folder, repo, image: create } = await repository();
  const image = await create();
  await install(image, "core@1", "tool@1");
  const software = [{ type: "ips", origin: repo, install: ["core", "tool"] }];
  const document = await loadManifest(put(join(folder, "zone.yaml"), JSON.stringify({ name: "any", software })));
  const parent = stateForChild("zone:web", image);
  const { transfers } = await planZone(document, { name: "web", cache: folder, host: { packages: {} }, parent });
  expect(transfers[0].packages.map(({ name, version }) => `${name}@${version[0]}`)).toEqual(["core@1", "tool@2"]);
});

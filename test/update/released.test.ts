// Updates that release 0.1.0 made. With RELEASE_CHECKOUT set to a checkout of it, its own code records them anew.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { prepareUpdate } from "../../src/library/update.js";
import { repository, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { loaderView, nativeListing, readIn, writeFiles } from "../support/pools.js";
import { openStandIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

const ARCHIVE = join(repository, "compat/updates/0.1.0.tar.zst");

const shop = (version: number) => ({
  "usr/bin/shop": `shop ${version}`,
  "var/lib/dpkg/status": `Package: shop\nStatus: install ok installed\nArchitecture: all\nVersion: ${version}\n`,
  "var/lib/dpkg/info/shop.list": "/usr/bin\n/usr/bin/shop\n",
  "etc/shop.conf": `format=${version}\n\n\n\ncolour=red\n`,
});

/** `first-1` has passed its trial. `first-3`, which builds on `first-2`, waits for its first boot. */
async function record(checkout: string) {
  const load = (path: string) => import(join(checkout, path));
  const { makeSystemImage, writeIn } = await load("test/support/pools.ts");
  const { update } = await load("src/update/update.ts");
  const folder = scratch();
  const image = await makeSystemImage(join(folder, "system.img"), {
    size: 400,
    files: { ...shop(1), "usr/lib/gharial/early-init": "" },
  });
  {
    await using system = await (await load("src/be/system.ts")).openSystem(image);
    const survey = async () => (await load("src/be/survey.ts")).Survey.take(system);
    const updateWith = (files) => update(system, { work: ({ root }) => sleep(20).then(() => writeFiles(root, files)) });
    await updateWith(shop(2));
    await (await load("src/be/activate.ts")).activate(system, (await survey()).get("first-1"));
    await (await load("src/update/carry/carry-over.ts")).carryOver(system, "first-1");
    await writeIn(image, "ROOT/first-1", { "etc/mine": "mine", "var/lib/shop/orders": "1" });
    await updateWith({ ...shop(3), "home/shop/welcome": "hello" });
    await writeIn(image, "ROOT/first-1", { "var/lib/shop/orders": "2", "var/lib/shop/new": "2" });
    await updateWith({ "etc/later": "later" });
    await writeIn(image, "ROOT/first-1", { "etc/mine": "edited", "var/lib/shop/orders": "3", "orders/1": "4" });
  }
  tool("tar", "--sparse", "-I", "zstd -19", "-cf", ARCHIVE, "-C", folder, ".");
}

async function open() {
  if (process.env.RELEASE_CHECKOUT) await record(process.env.RELEASE_CHECKOUT);
  const folder = scratch();
  tool("tar", "--zstd", "-xf", ARCHIVE, "-C", folder);
  const machine = await openStandIn(join(folder, "system.img"));
  async function read(name: string, ...paths: string[]) {
    const texts = [];
    for (const path of paths) texts.push((await readIn(machine.image, `ROOT/${name}`, path)).split("\n")[0]);
    return texts.join(", ");
  }
  return { ...machine, read };
}

const PATHS = ["usr/bin/shop", "etc/shop.conf", "etc/mine", "var/lib/shop/orders", "var/lib/shop/new", "orders/1"];

test("an update that has not booted yet boots with its carry-over", async () => {
  const { image, status, bootAndPass, read } = await open();
  expect((await status()).trial).toMatchObject({ name: "first-3", state: "waiting" });
  await bootAndPass("first-3");
  expect(await read("first-3", ...PATHS, "etc/later")).toBe("shop 3, format=3, edited, 3, 2, 4, later");
  expect(await readIn(image, "shared/home", "shop/welcome")).toBe("hello");
  expect(loaderView(image).default.line).not.toContain("init=");
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/first", "ROOT/first-1", "ROOT/first-2", "ROOT/first-3"]);
});

test("such an update can be built on", async () => {
  const { image, bootAndPass, read } = await open();
  {
    await using transaction = await prepareUpdate({ pool: image });
    await transaction.run(async ({ root }) => writeFiles(root, { "etc/newest": "newest" }));
    await transaction.commit();
  }
  await bootAndPass("first-4");
  expect(await read("first-4", ...PATHS, "etc/newest")).toBe("shop 3, format=3, edited, 3, 2, 4, newest");
});

test("a rollback undoes an update that it made, and keeps what came after", async () => {
  const { bes, rollback, boot, read } = await open();
  await bes.deactivateOnce();
  const { name } = await rollback();
  await boot(name);
  expect(await read(name, ...PATHS)).toBe("shop 1, format=1, edited, 3, 2, 4");
});

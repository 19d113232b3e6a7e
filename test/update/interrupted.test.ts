// Whatever stops an update or its first boot, the old system boots with all its data, and the update can be tried again.
import { closeSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { randomBytes } from "node:crypto";
import { beforeEach, expect, test, vi } from "vitest";
import { deactivateOnce } from "../../src/be/activate.js";
import { exclusively } from "../../src/be/change.js";
import { firstBoot } from "../../src/update/first-boot/first-boot.js";
import { beginUpdate } from "../../src/update/transaction.js";
import { scratch, skipUnlessRoot } from "../support/commands.js";
import { copyImage } from "../support/images.js";
import { loaderView, nativeListing, readIn, withFiles, writeIn } from "../support/pools.js";
import { openStandIn, standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

const CHANGES = ["snapshot", "clone", "setFacts", "rename", "destroy", "commit"];

/** The system, as seen by a process that dies before its change number `count`, of those that `counts`. */
function dyingAt(system, count: number, counts = () => true) {
  let seen = 0;
  const get = (pool, name) =>
    typeof pool[name] === "function"
      ? (...args) => {
          if (CHANGES.includes(name) && counts()) seen++;
          if (seen >= count) throw new Error("died");
          return pool[name](...args);
        }
      : pool[name];
  return { ...system, pool: new Proxy(system.pool, { get }) };
}

const ordersIn = (image: string, name: string) => readIn(image, `ROOT/${name}`, "var/lib/shop/orders");

test("an update that stops at any step of its commit is set to boot, or is gone", async () => {
  const model = await standIn({ size: 400 });
  await model.close();
  const outcomes = new Set();
  for (let [count, isDone] = [1, false]; !isDone; count++) {
    const { image, system, names, update, close } = await openStandIn(copyImage(model.image, scratch()));
    let isCommitting = false;
    const dying = dyingAt(system, count, () => isCommitting);
    const transaction = await beginUpdate(dying, { name: "next" });
    await transaction.exec(["sh", "-c", "echo new >/etc/new"]);
    isCommitting = true;
    isDone = await transaction.commit().then(
      () => true,
      (error) => (expect(error.message).toBe("died"), false),
    );
    await transaction.abandon().catch((error) => expect(error.message).toBe("died"));

    const where = `stopped before change ${count}`;
    const isSet = system.boot.state().once !== undefined;
    const expected = isSet ? ["first", "next"] : ["first"];
    if (!isDone) outcomes.add(isSet);
    expect([await names(), loaderView(image).names.sort()], where).toEqual([expected, expected]);
    // Calling the boot off must not make a finished update look like one that was cut short.
    await exclusively(system, (list) => deactivateOnce(system, list));
    await exclusively(system, async () => {});
    expect((await nativeListing(image)).datasets.includes("ROOT/next"), where).toBe(isSet);
    expect((await update("echo again >/etc/new")).name, where).toBe("first-1");
    await close();
    rmSync(image);
  }
  expect([...outcomes]).toEqual([false, true]);
}, 300_000);

test.each(["on trial", "on its second try", "as the default"])(
  "a first boot %s can stop at each of its steps",
  async (way) => {
    const model = await standIn({ size: 400 });
    await model.update("echo new >/etc/new");
    if (way === "on its second try") {
      await model.boot("first-1");
      await writeIn(model.image, "ROOT/first-1", { "var/lib/shop/orders": "of the trial" });
    }
    if (way === "as the default") await model.bes.activate("first-1");
    await writeIn(model.image, "ROOT/first", { "var/lib/shop/orders": "all" });
    await model.system.pool.commit({ files: true });
    await model.close();
    const options = { name: "first-1", isTrial: way !== "as the default" };

    let count = 1;
    for (let isDone = false; !isDone; count++) {
      const { image, system, bes, names, close } = await openStandIn(copyImage(model.image, scratch()));
      isDone = await firstBoot(dyingAt(system, count), options).then(
        () => true,
        (error) => (expect(error.message).toBe("died"), false),
      );
      const where = `stopped before change ${count}`;
      // What the loader starts has the data, or still gets it.
      const { name, line } = loaderView(image).default;
      if (name === "first-1" && line.includes("early-init")) await firstBoot(system, options);
      expect(await ordersIn(image, name), where).toBe("all");

      await bes.activate("first-1", { once: true });
      await firstBoot(system, { name: "first-1", isTrial: true });
      expect([await ordersIn(image, "first-1"), await readIn(image, "ROOT/first-1", "etc/new")], where).toEqual([
        "all",
        "new\n",
      ]);
      const all = await Promise.all((await names()).map((one) => ordersIn(image, one)));
      expect(all.includes("of the trial"), where).toBe(way === "on its second try");
      expect((await nativeListing(image)).datasets.join(), where).not.toContain("staging");
      await close();
      rmSync(image);
    }
    expect(count).toBeGreaterThan(8);
  },
  300_000,
);

test("a full pool fails the first boot, and with room again it works", async () => {
  const { image, system, update, boot } = await standIn({ size: 400 });
  await update(
    "mkdir /usr/share; cd /usr/share; for a in $(find /bin /lib* -printf '%i\\n'); do for b in $(ls /bin); do head -c 1500 /bin/sh >$a$b; done; done",
  );
  await writeIn(image, "ROOT/first", { "var/lib/shop/orders": "all" });
  await withFiles(image, "shared/home", async (root) => {
    for (const [name, size] of [
      ["large", 1 << 20],
      ...Array.from({ length: 200_000 }, (_, at) => [`small-${at}`, 2000]),
    ]) {
      try {
        const fd = openSync(join(root, name), "w");
        try {
          do writeSync(fd, randomBytes(size));
          while (name === "large");
        } finally {
          closeSync(fd);
        }
      } catch (error) {
        expect(error.code).toBe("ENOSPC");
        if (name !== "large") return;
      }
    }
  });
  await expect(boot("first-1")).rejects.toMatchObject({ code: "no-space" });
  expect([loaderView(image).default.name, await ordersIn(image, "first")]).toEqual(["first", "all"]);

  await system.pool.destroy("shared/home");
  // btrfs gives the room back in the background.
  await vi.waitFor(() => system.pool.commit({ files: true }).then(() => boot("first-1")), {
    timeout: 100_000,
    interval: 1000,
  });
  expect(await ordersIn(image, "first-1")).toBe("all");
});

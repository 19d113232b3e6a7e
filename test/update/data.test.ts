// What becomes of data and packages at an update's first boot.
import { statSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { LOCKING_FLAGS, readInodeFlags, writeInodeFlags } from "../../src/storage/attributes.js";
import { skipUnlessRoot } from "../support/commands.js";
import { nativeListing, POOL_TYPE, readIn, withFiles } from "../support/pools.js";
import { script, standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

/** Version 2 turns `row` into `ROW` in every file of the shop's folder, and notes the format. */
const shop = (version: string, { folder = "/var/lib/shop", stage = "postinst", before = "" } = {}) => ({
  version,
  files: {
    "usr/bin/shop": script(`echo shop ${version}`),
    [`DEBIAN/${stage}`]: script(
      version === "1"
        ? `mkdir -p ${folder}; echo 1 >${folder}/format; echo row 1 >${folder}/table`
        : `${before}\n[ "$2" = 1 ] || exit 0\nsed -i s/row/ROW/ ${folder}/table*; echo 2 >${folder}/format`,
    ),
  },
});

async function withShop(options?: Parameters<typeof shop>[1]) {
  const machine = await standIn();
  await machine.inside("first", await machine.offer("shop", shop("1", options)));
  await machine.update(await machine.offer("shop", shop("2", options)));
  return machine;
}

describe("data", () => {
  test("is the running system's, wherever it lies", async () => {
    const { inside, update, boot } = await standIn();
    await inside("first", "mkdir -p /var/lib/old /opt; echo 1 >/var/lib/old/gone");
    await update("echo new >/etc/new");
    const paths = "/orders/1 /var/cache/acme/key /usr/local/tool /usr/share/wiki/page /boot/notes/1 /opt/app/db";
    await inside(
      "first",
      `rm /var/lib/old/gone; for path in ${paths}; do mkdir -p \${path%/*}; echo $path >$path; done`,
    );
    await boot("first-1");
    expect(await inside("first-1", `cat ${paths} /etc/new; ls /var/lib/old`)).toBe(
      `${paths} new`.replaceAll(" ", "\n"),
    );
  });

  test.each(["the running system", "the update"])("from %s keeps its flags, holes, links and ACLs", async (side) => {
    const { image, inside, update, boot } = await standIn();
    const copyOnWrite = POOL_TYPE === "btrfs" ? "chattr +C disk" : ":";
    const make = `mkdir /var/lib/vm; cd /var/lib/vm; touch disk; ${copyOnWrite}; truncate -s 1G disk
      echo x | dd of=disk seek=9000 conv=notrunc status=none
      echo key >key; chown 7:8 key; ln key ../vm/twin; setfacl -m u:9:r key; echo sealed >seal`;
    await update(side === "the update" ? make : "touch /etc/new");
    if (side !== "the update") await inside("first", make);
    // The sandbox may not set this flag.
    const holder = side === "the update" ? "ROOT/first-1" : "ROOT/first";
    await withFiles(image, holder, (root) => {
      const seal = Buffer.from(join(root, "var/lib/vm/seal"));
      writeInodeFlags(seal, readInodeFlags(seal) | LOCKING_FLAGS);
    });
    await boot("first-1");
    const seen = await inside("first-1", "cd /var/lib/vm; stat -c '%u:%g %h' twin; getfacl -cn twin; lsattr disk seal");
    expect(seen).toMatch(/^7:8 2\n.*user:9:r--.*-ia-.* seal$/s);
    if (POOL_TYPE === "btrfs") expect(seen).toMatch(/-C-.* disk/);
    const { size, blocks } = await withFiles(image, "ROOT/first-1", (root) => statSync(join(root, "var/lib/vm/disk")));
    expect([size, blocks < 1024]).toEqual([1 << 30, true]);
  });

  test("in a dataset that was made after the update stays in one", async () => {
    const { image, system, inside, update, boot } = await standIn();
    await update("touch /etc/new");
    await system.pool.createChild("ROOT/first", "var/lib/guests");
    await inside("first", "echo row >/var/lib/guests/table");
    await boot("first-1");
    expect(await inside("first-1", "cat /var/lib/guests/table")).toBe("row");
    expect((await nativeListing(image)).datasets).toContain("ROOT/first-1/var/lib/guests");
  });
});

describe("a package's migration", () => {
  const LOOK = "shop; cd /var/lib/shop; cat format table*; dpkg-query -Wf '${Status}' shop";

  test("stands if the service has written nothing since", async () => {
    const { inside, boot } = await withShop({ before: "echo ran >>/etc/runs" });
    await boot("first-1");
    expect(await inside("first-1", `cat /etc/runs; ${LOOK}`)).toBe("ran\nshop 2\n2\nROW 1\ninstall ok installed");
  });

  test.each(["preinst", "postinst"])("in a %s runs again on the running system's data", async (stage) => {
    const { inside, boot } = await withShop({ stage });
    await inside("first", "echo row 2 >/var/lib/shop/table2");
    await boot("first-1");
    expect(await inside("first-1", LOOK)).toBe("shop 2\n2\nROW 1\nROW 2\ninstall ok installed");
    expect(await inside("first", LOOK)).toBe("shop 1\n1\nrow 1\nrow 2\ninstall ok installed");
  });

  test("that fails on that data fails the trial with its reason, and leaves both systems as they were", async () => {
    const before = "if [ -e /var/lib/shop/table2 ]; then echo table2 is damaged >&2; exit 1; fi";
    const { image, bes, inside, boot } = await withShop({ before });
    await inside("first", "echo row 2 >/var/lib/shop/table2");
    await expect(boot("first-1")).rejects.toMatchObject({
      message: "shop could not migrate the running system's data in /var/lib/shop",
      cause: { output: expect.stringContaining("table2 is damaged") },
    });
    await bes.activate("first");
    expect(await inside("first", LOOK)).toBe("shop 1\n1\nrow 1\nrow 2\ninstall ok installed");
    expect((await nativeListing(image)).datasets).toEqual(["ROOT/first", "ROOT/first-1"]);
  });

  test("in a shared dataset waits for the first boot, and a snapshot keeps the data from before", async () => {
    const { image, inside, boot, status } = await withShop({ folder: "/home/shop" });
    await inside("first", "echo row 2 >>/home/shop/table");
    expect(await inside("first", "cat /home/shop/*")).toBe("1\nrow 1\nrow 2");
    await boot("first-1");
    expect(await inside("first-1", "cat /home/shop/*")).toBe("2\nROW 1\nROW 2");
    const snapshot = (await status()).kept.find(({ kind }) => kind === "snapshot");
    expect(await withFiles(image, snapshot.name, (root) => statSync(join(root, "shop/table")).size)).toBe(12);
    expect(await readIn(image, snapshot.name, "shop/format")).toBe("1\n");
  });

  test("counts the folders of one service together", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("shop", shop("1")));
    await inside("first", "mkdir -p /var/spool/shop; echo row 0 >/var/spool/shop/queue");
    await update(await offer("shop", shop("2", { before: "cat /var/spool/shop/queue >>/var/lib/shop/table" })));
    await inside("first", "echo row 9 >/var/spool/shop/queue");
    await boot("first-1");
    expect(await inside("first-1", "cat /var/lib/shop/table")).toBe("ROW 1\nROW 9");
  });
});

test("data that both a command and the running system changed is never mixed", async () => {
  const { inside, update, boot } = await standIn();
  await inside("first", "mkdir /var/lib/db; echo 0 >/var/lib/db/index; echo 0 >/var/lib/db/table");
  await update("echo 1 >/var/lib/db/index");
  await inside("first", "echo 2 >/var/lib/db/table");
  await expect(boot("first-1")).rejects.toMatchObject({
    code: "two-histories",
    message: expect.stringContaining("/var/lib/db"),
  });
});

describe("after a failed trial", () => {
  test("what services wrote is kept whole, and a second try starts from the old system's data", async () => {
    const { bes, inside, boot, status, names } = await withShop();
    await inside("first", "echo row 2 >>/var/lib/shop/table");
    await boot("first-1");
    await inside(
      "first-1",
      "echo ROW trial >>/var/lib/shop/table; touch /var/lib/shop/lock /trial; echo mended >/etc/shop.conf",
    );
    expect((await status()).kept).toEqual([{ kind: "environment", name: "first-1", update: "first-1" }]);

    await inside("first", "echo row 3 >>/var/lib/shop/table");
    await bes.activate("first-1", { once: true });
    await boot("first-1");
    expect(
      await inside("first-1", "shop; cat /var/lib/shop/* /etc/shop.conf; ls /var/lib/shop; test ! -e /trial"),
    ).toBe("shop 2\n2\nROW 1\nROW 2\nROW 3\nmended\nformat\ntable");
    expect(await names()).toContain("first-1-kept-1");
    expect(await inside("first-1-kept-1", "cat /var/lib/shop/table")).toBe("ROW 1\nROW 2\nROW trial");
    expect((await status()).kept).toContainEqual({ kind: "environment", name: "first-1-kept-1", update: "first-1" });
  });

  test("a second try has none of the trial's writes, even if the old system wrote nothing", async () => {
    const { bes, inside, boot } = await withShop();
    await boot("first-1");
    await inside("first-1", "echo ROW trial >>/var/lib/shop/table");
    await bes.activate("first-1", { once: true });
    await boot("first-1");
    expect(await inside("first-1", "cat /var/lib/shop/*")).toBe("2\nROW 1");
  });
});

describe("a package that is changed in place before the reboot", () => {
  const tool = (name: string, version: string, more = {}) => ({
    version,
    files: { [`usr/bin/${name}`]: script(`echo ${name} ${version}`), [`usr/share/${name}/${version}`]: "", ...more },
  });

  test("is installed, upgraded or removed in the update too, and the newer version wins", async () => {
    const { inside, offer, update, boot } = await standIn();
    for (const name of ["a", "b", "c", "d"]) await inside("first", await offer(name, tool(name, "1")));
    await update(
      `${await offer("a", tool("a", "2"))}; ${await offer("b", tool("b", "3"))}; ${await offer("d", tool("d", "2"))}`,
    );
    for (const [name, version] of [
      ["a", "3"],
      ["b", "2"],
      ["e", "1"],
    ])
      await inside("first", await offer(name, tool(name, version)));
    await inside("first", "dpkg --purge c; echo d hold | dpkg --set-selections");
    await boot("first-1");
    expect(await inside("first-1", "dpkg --audit; dpkg-query -Wf '${Package} ${Version} ${db:Status-Abbrev}\\n'")).toBe(
      "a 3 ii \nb 3 ii \nd 2 hi \ne 1 ii ",
    );
    expect(await inside("first-1", "for one in /usr/bin/?; do $one; done; cd /usr/share; ls -d ?/*")).toBe(
      "a 3\nb 3\nd 2\ne 1\na/3\nb/3\nd/2\ne/1",
    );
  });

  test("stays, if it was built again under the same version", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("a", { files: { "usr/bin/a": "first", "usr/share/a/first": "" } }));
    await update(await offer("b", tool("b", "1")));
    await inside("first", await offer("a", { files: { "usr/bin/a": "again", "usr/share/a/again": "" } }));
    await boot("first-1");
    expect(await inside("first-1", "dpkg --audit; dpkg --verify; b; ls /usr/share/a; cat /usr/bin/a")).toBe(
      "b 1\nagain\nagain",
    );
  });

  test("keeps a diversion that the administrator made", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("a", tool("a", "1")));
    await update(await offer("a", tool("a", "2")));
    await inside("first", "dpkg-divert --local --rename /usr/bin/a; echo echo mine >/usr/bin/a");
    await boot("first-1");
    expect(await inside("first-1", "sh /usr/bin/a; a.distrib; dpkg-divert --truename /usr/bin/a")).toBe(
      "mine\na 2\n/usr/bin/a.distrib",
    );
  });
});

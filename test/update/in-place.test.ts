// What the administrator does to packages and accounts between an update and its reboot.
import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

const shop = (version: string) => ({
  version,
  files: {
    "usr/bin/shop": version,
    "etc/shop/conf": `format=${version}\n`,
    [`etc/shop/only-${version}`]: "",
    "DEBIAN/conffiles": `/etc/shop/conf\n/etc/shop/only-${version}\n`,
  },
});

test.each([
  ["2", "3"],
  ["3", "2"],
])("unedited configuration files are the winning version's (update %s, in place %s)", async (updated, inPlace) => {
  const { inside, offer, update, bootAndPass, status } = await standIn();
  await inside("first", await offer("shop", shop("1")));
  await update(await offer("shop", shop(updated)));
  await inside("first", await offer("shop", shop(inPlace)));
  await bootAndPass("first-1");
  expect(await inside("first-1", "cat /etc/shop/conf; ls /etc/shop")).toBe("format=3\nconf\nonly-1\nonly-3");
  expect(await status()).toMatchObject({ conflicts: [], warnings: [] });
});

test("an edited configuration file stays in force when the update's version of its package wins", async () => {
  const { inside, offer, update, bootAndPass, status } = await standIn();
  await inside("first", await offer("shop", shop("1")));
  await update(await offer("shop", shop("3")));
  await inside("first", `${await offer("shop", shop("2"))}; echo mine >/etc/shop/conf`);
  await bootAndPass("first-1");
  expect(await inside("first-1", "cat /etc/shop/conf")).toBe("mine");
  expect((await status()).conflicts).toMatchObject([{ path: "/etc/shop/conf" }]);
});

test("a package that is purged gets no configuration file from the update", async () => {
  const { inside, offer, update, bootAndPass, status } = await standIn();
  await inside("first", await offer("shop", shop("1")));
  await update(await offer("shop", shop("2")));
  await inside("first", "dpkg --purge shop");
  await bootAndPass("first-1");
  expect(await inside("first-1", "find /etc /usr -type f -path '*shop*'")).toBe("");
  expect((await status()).conflicts).toEqual([]);
});

test("status names each edited file of a package, under /var and beside an install in place too", async () => {
  const { inside, offer, update, bootAndPass, status } = await standIn();
  await inside("first", await offer("web", { files: { "usr/bin/web": "", "var/www/index.html": "" } }));
  await update("touch /etc/new");
  await inside("first", `${await offer("shop", shop("1"))}; echo mine >/usr/bin/web; echo mine >/var/www/index.html`);
  await bootAndPass("first-1");
  expect((await status()).warnings).toEqual([expect.stringMatching(/: \/usr\/bin\/web, \/var\/www\/index.html$/)]);
});

test("status names the packages that a rollback with its data has left behind", async () => {
  const { inside, offer, update, rollback, bootAndPass, status } = await standIn();
  await update("touch /etc/new");
  await bootAndPass("first-1");
  await rollback({ withData: true });
  await inside("first-1", await offer("shop", shop("1")));
  await bootAndPass("first-2");
  expect((await status()).warnings).toEqual([expect.stringMatching(/not carried over.*: shop$/)]);
});

test("the update's files follow an account that has been given another id", async () => {
  const { inside, update, boot } = await standIn();
  await inside("first", "echo shop:x:100:100::/:/bin/sh >>/etc/passwd; echo shop:x:100: >>/etc/group");
  await update("touch /etc/key; chown 100:100 /etc/key");
  await inside("first", "sed -i s/:100:100:/:200:300:/ /etc/passwd; sed -i s/:100:/:300:/ /etc/group");
  await boot("first-1");
  expect(await inside("first-1", "stat -c %u:%g /etc/key; grep -h shop /etc/passwd /etc/group")).toBe(
    "200:300\nshop:x:200:300::/:/bin/sh\nshop:x:300:",
  );
});

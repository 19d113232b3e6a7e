// A package's files need not lie where it lists them: a link or a diversion can lead elsewhere.
import { beforeEach, describe, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { script, standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

describe("a package's folder that was moved and left a link", () => {
  const shop = (version: string) => ({ version, files: { "opt/shop/app": version, [`opt/shop/lib/${version}`]: "" } });
  const moveTo = (folder: string) => `mkdir -p ${folder}; mv /opt/shop ${folder}; ln -s ..${folder}/shop /opt/shop`;
  const LOOK = "readlink /opt/shop; ls /opt/shop/lib; cat /opt/shop/orders /opt/shop/app";

  test.each(["before the update", "before the reboot", "before the rollback"])(
    "%s gets each version's files, and keeps its data",
    async (moment) => {
      const { inside, offer, update, rollback, bootAndPass } = await standIn();
      await inside("first", await offer("shop", shop("1")));
      if (moment === "before the update") await inside("first", moveTo("/data"));
      await update(await offer("shop", shop("2")));
      if (moment === "before the reboot") await inside("first", moveTo("/data"));
      await inside("first", "echo one >/opt/shop/orders");
      await bootAndPass("first-1");
      if (moment === "before the rollback") await inside("first-1", moveTo("/data"));
      expect(await inside("first-1", LOOK)).toBe("../data/shop\n2\none\n2");

      await rollback();
      await inside("first-1", "echo two >>/opt/shop/orders");
      await bootAndPass("first-2");
      expect(await inside("first-2", LOOK)).toBe("../data/shop\n1\none\ntwo\n1");
    },
  );

  test("can be moved again before the reboot", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", `${await offer("shop", shop("1"))}; ${moveTo("/data")}`);
    await update("touch /etc/new");
    await inside("first", "mv /data/shop /data/new; ln -sfn /data/new /opt/shop; echo one >/opt/shop/orders");
    await boot("first-1");
    expect(await inside("first-1", LOOK)).toBe("/data/new\n1\none\n1");
  });

  test("to a mount point fails the trial of that package's update, whose files would be hidden there", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("shop", shop("1")));
    await update(await offer("shop", shop("2")));
    await inside("first", "mv /opt/shop/* /home; rm -r /opt/shop; ln -s /home /opt/shop");
    await expect(boot("first-1")).rejects.toMatchObject({ code: "not-a-folder" });
  });

  test("into a shared dataset does not hold up an update of something else", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("shop", shop("1")));
    await update("touch /etc/new");
    await inside("first", `${moveTo("/home")}; echo one >/opt/shop/orders`);
    await boot("first-1");
    expect(await inside("first-1", LOOK)).toBe("../home/shop\n1\none\n1");
  });
});

describe.each(["/var/lib/shop", "/var/lib/shop/main"])("%s, which a package ships empty,", (folder) => {
  const shop = (version: string) => ({ version, files: { "usr/bin/shop": version, [`${folder}/`]: "" } });
  const MOVE = `mv ${folder} /data; ln -s /data ${folder}`;

  test.each(["before the reboot", "before the rollback"])("stays a link if it was moved %s", async (moment) => {
    const { inside, offer, update, rollback, bootAndPass } = await standIn();
    await inside("first", `${await offer("shop", shop("1"))}; echo one >${folder}/orders`);
    await update(await offer("shop", shop("2")));
    if (moment === "before the reboot") await inside("first", MOVE);
    await bootAndPass("first-1");
    if (moment === "before the rollback") await inside("first-1", MOVE);
    await rollback();
    await bootAndPass("first-2");
    expect(await inside("first-2", `readlink ${folder}; cat ${folder}/orders /usr/bin/shop`)).toBe("/data\none\n1");
  });
});

test("a link in place of a service's empty folder can be pointed elsewhere before the reboot", async () => {
  const { inside, offer, update, boot } = await standIn();
  await inside("first", await offer("shop", { files: { "var/lib/shop/": "" } }));
  await inside("first", "mv /var/lib/shop /data; ln -s /data /var/lib/shop; echo one >/data/orders");
  await update("touch /etc/new");
  await inside("first", "mv /data /disk; ln -sfn /disk /var/lib/shop");
  await boot("first-1");
  expect(await inside("first-1", "cat /var/lib/shop/orders")).toBe("one");
});

test("a link of a package's own gives way to the next version's folder", async () => {
  const { inside, offer, update, boot } = await standIn();
  await inside("first", await offer("shop", { version: "1", files: { "opt/shop/old/app": "1" } }));
  await inside("first", "ln -s old /opt/shop/lib; echo /opt/shop/lib >>/var/lib/dpkg/info/shop.list");
  const files = { "opt/shop/old/app": "1", "opt/shop/lib/app": "2", "DEBIAN/preinst": script("rm /opt/shop/lib") };
  await update(await offer("shop", { version: "2", files }));
  await boot("first-1");
  expect(await inside("first-1", "cat /opt/shop/old/app /opt/shop/lib/app")).toBe("12");
});

describe("a diversion", () => {
  const tool = (version: string) => ({ version, files: { "usr/bin/a": `version ${version}` } });
  const wrapper = { files: { "usr/bin/a": "wrapper", "DEBIAN/preinst": script("dpkg-divert --rename /usr/bin/a") } };
  const DIVERT = "dpkg-divert --local --rename /usr/bin/a; echo mine >/usr/bin/a";
  const UNDIVERT = "rm /usr/bin/a; dpkg-divert --local --rename --remove /usr/bin/a";
  const LOOK = "dpkg-divert --truename /usr/bin/a; cd /usr/bin; grep -H . a*";

  test("that is removed before the reboot leaves the update's file in its own place", async () => {
    const { inside, offer, update, bootAndPass, status } = await standIn();
    await inside("first", `${await offer("a", tool("1"))}; ${DIVERT}`);
    await update(await offer("a", tool("2")));
    await inside("first", UNDIVERT);
    await bootAndPass("first-1");
    expect(await inside("first-1", LOOK)).toBe("/usr/bin/a\na:version 2");
    expect((await status()).warnings).toEqual([]);
  });

  test("that the update makes also moves a file that was upgraded in place", async () => {
    const { inside, offer, update, boot } = await standIn();
    await inside("first", await offer("a", tool("1")));
    await update(await offer("wrapper", wrapper));
    await inside("first", await offer("a", tool("2")));
    await boot("first-1");
    expect(await inside("first-1", LOOK)).toBe("/usr/bin/a.distrib\na:wrapper\na.distrib:version 2");
  });

  test.each([
    ["made", false, ":", DIVERT, "/usr/bin/a.distrib\na:mine\na.distrib:version 1"],
    ["made", true, ":", DIVERT, "/usr/bin/a.distrib\na:mine\na.distrib:version 1"],
    ["removed", false, DIVERT, UNDIVERT, "/usr/bin/a\na:version 1"],
  ])("that was %s since stays so in a rollback (with data: %s)", async (_, withData, before, after, expected) => {
    const { inside, offer, update, rollback, bootAndPass } = await standIn();
    await inside("first", `${await offer("a", tool("1"))}; ${before}`);
    await update(await offer("a", tool("2")));
    await bootAndPass("first-1");
    await inside("first-1", after);
    await rollback({ withData });
    await bootAndPass("first-2");
    expect(await inside("first-2", LOOK)).toBe(expected);
  });

  test("that an update made is undone by a rollback", async () => {
    const { inside, offer, update, rollback, bootAndPass } = await standIn();
    await inside("first", await offer("a", tool("1")));
    await update(DIVERT);
    await bootAndPass("first-1");
    await rollback();
    await bootAndPass("first-2");
    expect(await inside("first-2", LOOK)).toBe("/usr/bin/a\na:version 1");
  });
});

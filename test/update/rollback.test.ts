import { beforeEach, expect, test } from "vitest";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { loaderView, writeIn } from "../support/pools.js";
import { script, standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

const shop = (version: string) => ({
  version,
  files: {
    "usr/bin/shop": script(`echo shop ${version}`),
    [`usr/share/shop/${version}`]: "",
    "etc/shop.conf": `format=${version}\n\n\n\ncolour=red\n`,
    "DEBIAN/conffiles": "/etc/shop.conf\n",
    "DEBIAN/postinst": script(
      `mkdir -p /var/lib/shop; echo ${version} >/var/lib/shop/format; touch /etc/made-by-${version}`,
    ),
  },
});

const LOOK =
  "shop; dpkg-query -W shop; dpkg --audit; ls /usr/share/shop /etc/made*; grep . /etc/shop.conf; cat /var/lib/shop/*";

/** `first-1` has version 2, and has run for a while. */
async function updated() {
  const machine = await standIn();
  await machine.inside("first", `${await machine.offer("shop", shop("1"))}; echo yesterday >/var/lib/shop/orders`);
  await machine.update(await machine.offer("shop", shop("2")));
  await machine.bootAndPass("first-1");
  await machine.inside(
    "first-1",
    "echo today >>/var/lib/shop/orders; sed -i s/red/green/ /etc/shop.conf; echo mine >/etc/mine",
  );
  return machine;
}

test("a rollback has the older software, today's data and the administrator's later settings, on trial", async () => {
  const { image, inside, boot } = await updated();
  const { status, stdout } = await gharial(["rollback", "-r", image]);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/M +shop +2 -> 1.*first-2 boots next, on trial/s)]);
  expect(loaderView(image)).toMatchObject({
    default: { name: "first-1" },
    once: { name: "first-2", line: expect.stringContaining("gharial.trial=") },
  });
  await inside("first-1", "echo tonight >>/var/lib/shop/orders; echo shop hold | dpkg --set-selections");
  await boot("first-2");
  expect(await inside("first-2", `${LOOK} /etc/mine; dpkg --get-selections shop`)).toMatch(
    /^shop 1\nshop\t1\n\/etc\/made-by-1\n\n.*:\n1\nformat=1\ncolour=green\n2\nyesterday\ntoday\ntonight\nmine\nshop\s+hold$/,
  );
});

test("with --with-data the data goes back too, and today's stays where it is", async () => {
  const { inside, rollback, boot } = await updated();
  await rollback({ withData: true });
  await inside("first-1", "echo tonight >>/var/lib/shop/orders; echo later >/etc/mine");
  await boot("first-2");
  expect(await inside("first-2", `${LOOK} /etc/mine`)).toMatch(
    /^shop 1\n.*format=1\ncolour=green\n1\nyesterday\nlater$/s,
  );
  expect(await inside("first-1", "cat /var/lib/shop/orders")).toBe("yesterday\ntoday\ntonight");
});

test("it goes back over several updates, even if those between are gone, and forward again", async () => {
  const { bes, inside, offer, update, rollback, bootAndPass } = await updated();
  await update(await offer("shop", shop("3")));
  await bootAndPass("first-2");
  await bes.destroy("first-1");
  await rollback({ to: "first" });
  await bootAndPass("first-3");
  expect(await inside("first-3", LOOK)).toMatch(
    /^shop 1\nshop\t1\n\/etc\/made-by-1\n\n.*:\n1\n.*colour=green\n3\nyesterday\ntoday$/s,
  );

  await rollback();
  await bootAndPass("first-4");
  expect(await inside("first-4", "shop; ls /etc/made*")).toBe("shop 3\n/etc/made-by-1\n/etc/made-by-2\n/etc/made-by-3");
});

test("an account that the update added stays, since data may belong to it", async () => {
  const { inside, update, rollback, bootAndPass } = await standIn();
  await update("echo shop:x:100:100::/:/bin/false >>/etc/passwd; touch /etc/other");
  await bootAndPass("first-1");
  await rollback();
  await bootAndPass("first-2");
  expect(await inside("first-2", "grep -c shop /etc/passwd; test ! -e /etc/other")).toBe("1");
});

test("an account that comes back gets a free id if its own was given out, and its files follow", async () => {
  const { inside, offer, update, rollback, bootAndPass, names } = await standIn();
  await inside("first", await offer("gone", { version: "1", files: { "usr/bin/gone": "" } }));
  const add = (name: string, id: number) =>
    `echo ${name}:x:${id}:${id}::/:/bin/false >>/etc/passwd; echo ${name}:x:${id}: >>/etc/group`;
  const files = "/usr/bin/gone /etc/gone.key";
  await inside("first", `${add("gone", 100)}; ${add("toor", 0)}; touch ${files}; chown 100:100 ${files}`);
  await update(`sed -i '/^gone:/d; /^toor:/d' /etc/passwd /etc/group; dpkg --purge gone; rm /etc/gone.key`);
  await bootAndPass("first-1");
  await inside("first-1", `${add("later", 100)}; touch /etc/later.key /orders; chown 100:100 /etc/later.key /orders`);
  await update("echo new >/etc/later.key; echo extra:x:101: >>/etc/group");
  await bootAndPass("first-2");

  await expect(rollback({ to: "first", withData: true })).rejects.toThrow(
    /gone cannot come back.*later now has its id/,
  );
  expect(await names()).toEqual(["first", "first-1", "first-2"]);
  await rollback({ to: "first" });
  await bootAndPass("first-3");
  const owners = `stat -c %u:%g ${files} /etc/later.key /orders /usr/bin`;
  expect(await inside("first-3", owners)).toBe("999:999\n999:999\n100:100\n100:100\n0:0");
  expect(await inside("first-3", "grep -hoE '^(later|gone|toor):x:[0-9]+:[0-9]*' /etc/passwd /etc/group")).toBe(
    "later:x:100:100\ngone:x:999:999\ntoor:x:0:0\nlater:x:100:\ngone:x:999:\ntoor:x:0:",
  );
});

test("if a service then fails, status says which data the newer software migrated", async () => {
  const { image, rollback, boot, status } = await updated();
  await rollback();
  await boot("first-2");
  await writeIn(image, "ROOT/first-2", {
    "var/lib/gharial/trial/reason": "shop failed\n",
    "var/lib/gharial/trial/check": "units\n",
  });
  expect((await status()).trial.reason).toMatch(/^shop failed.*migrated in \/var\/lib\/shop.*--with-data first`/);
});

test("it is refused where there is nothing to go back to, or an update waits", async () => {
  const { update, rollback, names } = await standIn();
  await expect(rollback()).rejects.toMatchObject({ code: "no-previous" });
  await expect(rollback({ to: "first" })).rejects.toMatchObject({ code: "usage" });
  await update("touch /etc/new");
  await expect(rollback({ to: "first-1" })).rejects.toMatchObject({ code: "update-waiting" });
  expect(await names()).toEqual(["first", "first-1"]);
});

test("Gharial itself does not go back to release 0.1.0, whose first boot could lose data", async () => {
  const machine = await standIn({ files: { "usr/bin/apt-get": "" } });
  const own = (version: string, more = {}) => ({ version, files: { "usr/bin/gharial": version, ...more } });
  const later = { "usr/lib/systemd/system/gharial-trial-reachable.service": "" };
  await machine.inside("first", await machine.offer("gharial", own("0.1.0")));
  await machine.update(`${await machine.offer("gharial", own("0.2.0", later))}; ${await machine.offer("shop")}`);
  await machine.bootAndPass("first-1");
  await machine.rollback();
  await machine.boot("first-2");
  expect(await machine.inside("first-2", "dpkg-query -W; dpkg --verify; cat /usr/bin/gharial")).toBe(
    "gharial\t0.2.0\n0.2.0",
  );
});

test("it takes away the files that a package brought when it was built again under the same version", async () => {
  const { inside, offer, update, bootAndPass, rollback, boot } = await standIn();
  await inside("first", await offer("shop", { files: { "usr/share/shop/first": "" } }));
  await update(await offer("other"));
  await bootAndPass("first-1");
  await inside("first-1", await offer("shop", { files: { "usr/share/shop/again": "" } }));
  await rollback();
  await boot("first-2");
  expect(await inside("first-2", "dpkg --verify; ls /usr/share/shop")).toBe("first");
});

test.each(["before the rollback", "before the reboot"])(
  "a line that was deleted from paths.conf %s no longer makes data software",
  async (moment) => {
    const { inside, update, rollback, bootAndPass } = await standIn();
    const reclassify = () => inside("first-1", ": >/etc/gharial/paths.conf; echo today >/opt/shop/orders");
    await inside("first", "mkdir -p /etc/gharial /opt/shop; echo software /opt/shop >/etc/gharial/paths.conf");
    await update("touch /etc/new");
    await bootAndPass("first-1");
    if (moment === "before the rollback") await reclassify();
    await rollback();
    if (moment === "before the reboot") await reclassify();
    await bootAndPass("first-2");
    expect(await inside("first-2", "cat /opt/shop/orders")).toBe("today");
  },
);

// Updates of a real Debian: with its own apt on an image, and one fallback in a guest.
import { cpSync, readFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { firstBoot } from "../../src/update/first-boot/first-boot.js";
import { prepareUpdate, type UpdateEvent } from "../../src/library/update.js";
import { workshop } from "../ips/fixtures.js";
import { gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { buildDeb } from "../support/debs.js";
import { sh } from "../support/guest.js";
import {
  addCheck,
  freshImage,
  nextBoot,
  onImage,
  powerOn,
  prepare,
  statusOf,
  USE_LOCAL_ARCHIVE,
  waitUntilUp,
} from "../support/machine.js";
import { withFiles } from "../support/pools.js";

let image: string;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  image = await freshImage();
});

async function offer(name: string, options: Parameters<typeof buildDeb>[2] = {}) {
  const deb = readFileSync(buildDeb(scratch(), name, options));
  await prepare(
    image,
    `mkdir -p /srv/archive; cat >/srv/archive/${name}_${options.version ?? 1}.deb; ${USE_LOCAL_ARCHIVE}`,
    deb,
  );
}

const install = (name: string) => prepare(image, `apt-get update -qq; apt-get install -qqy ${name}`);
const inside = (name: string, script: string) => onImage(image, "beadm", "exec", name, "--", "sh", "-ec", script);
const update = async (...args: string[]) => JSON.parse(await onImage(image, "update", "--json", ...args));

async function bootOnPaper(name: string) {
  await using system = await openSystem(image);
  await firstBoot(system, { name, isTrial: true });
}

test("an update whose check fails comes back by itself, and its trial's writes are kept apart", async () => {
  await prepare(image, "printf 'MODULES=dep\\nCOMPRESSLEVEL=1\\n' >/etc/initramfs-tools/conf.d/few");
  await update("--", "sh", "-ec", `update-initramfs -u; ${addCheck("shop", "echo trial >>/orders/list; false")}`);
  await prepare(image, "mkdir /orders; echo late >/orders/list");

  await using guest = powerOn(image);
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
  expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await statusOf(guest)).toMatchObject({
    trial: { name: "debian-1", state: "failed", check: "units", reason: expect.stringContaining("shop.service") },
    kept: [{ name: "debian-1" }],
  });
  const trials = "mount -o subvol=ROOT/debian-1 $(findmnt -vno SOURCE /) /mnt; cat /mnt/orders/list";
  expect(await sh(guest, `cat /orders/list; ${trials}`)).toBe("late\nlate\ntrial");
});

test("holds, marks, overrides, answers, alternatives and packages from before the reboot reach the update", async () => {
  const provide = (name: string, priority: number) =>
    `#!/bin/sh -e\nupdate-alternatives --install /usr/bin/till till /usr/bin/${name} ${priority}\n`;
  const till = (name: string, priority: number, version: string) =>
    offer(name, {
      version,
      files: {
        [`usr/bin/${name}`]: `#!/bin/sh\necho ${name} ${version}\n`,
        "DEBIAN/postinst": provide(name, priority),
      },
    });
  await till("shop", 20, "1");
  await till("stall", 10, "1");
  await install("shop stall");
  await till("shop", 30, "2");
  await update();

  await offer("late", { files: { "usr/bin/late": "#!/bin/sh\necho late\n" } });
  await install("late");
  await prepare(
    image,
    `apt-mark hold stall; apt-mark auto late
    dpkg-statoverride --update --add root adm 750 /usr/bin/shop
    echo 'late late/colour string green' | debconf-set-selections
    update-alternatives --set till /usr/bin/stall`,
  );
  await bootOnPaper("debian-1");
  const seen = await inside(
    "debian-1",
    `shop; late; till; apt-mark showhold; apt-mark showauto late; stat -c '%G %a' /usr/bin/shop
    debconf-show late; update-alternatives --query till | grep -E '^(Status|Priority)'; dpkg --audit; dpkg --verify shop late`,
  );
  expect(seen).toBe(
    "shop 2\nlate\nstall 1\nstall\nlate\nadm 750\n* late/colour: green\nStatus: manual\nPriority: 30\nPriority: 10\n",
  );
});

test("a source that changes its label gets an error whose remedy works", async () => {
  const release = (label: string) =>
    prepare(
      image,
      `cd /srv/archive
      printf 'Label: ${label}\\nDate: %s\\nSHA256:\\n %s %s Packages\\n' "$(date -Ru)" "$(sha256sum <Packages | cut -c-64)" "$(stat -c %s Packages)" >Release`,
    );
  await offer("shop", { version: "1" });
  await release("Old");
  await install("shop");
  await offer("shop", { version: "2" });
  await release("New");

  const { status, stderr } = await gharial(["update", "-r", image]);
  const [, remedy = ""] = /gharial (update -- .*)/.exec(stderr) ?? [];
  expect([status, remedy]).toEqual([1, expect.stringContaining("apt-get update")]);
  await onImage(image, ...remedy.split(" "));
  expect(await update()).toMatchObject({ packages: [{ name: "shop", to: "2" }] });
});

test("a package's script can write to its output in an upgrade, and is heard", async () => {
  await offer("shop", { version: "1" });
  await install("shop");
  const postinst = "#!/bin/sh -e\necho to output; echo by name >/dev/stdout; echo to errors >&2\n";
  await offer("shop", { version: "2", files: { "DEBIAN/postinst": postinst } });

  const lines: string[] = [];
  const onEvent = (event: UpdateEvent) => event.type === "output" && lines.push(event.line);
  await using transaction = await prepareUpdate({ pool: image, onEvent });
  await transaction.upgrade();
  expect(lines).toEqual(expect.arrayContaining(["Setting up shop (2) ...", "to output", "by name", "to errors"]));
});

test("an upgrade keeps the new kernel and the one before it, and tells its progress", async () => {
  const kernel = async (version: string) => {
    await offer(`linux-image-9.${version}.0-1-test`, { version: `9.${version}` });
    await offer("linux-image-test", { version, control: { Depends: `linux-image-9.${version}.0-1-test` } });
  };
  await kernel("1");
  await install("linux-image-test");
  await kernel("2");
  await update();
  await kernel("3");

  const events: UpdateEvent[] = [];
  {
    await using transaction = await prepareUpdate({ pool: image, onEvent: (event) => events.push(event) });
    await transaction.upgrade();
    await transaction.commit();
  }
  expect((await inside("debian-2", "dpkg-query -Wf '${Package}\\n' 'linux-image-9*'")).match(/9\.\d/g)).toEqual([
    "9.2",
    "9.3",
  ]);
  expect(events).toContainEqual(
    expect.objectContaining({ type: "progress", phase: "install", package: "linux-image-test" }),
  );
});

test("a system with Debian's packages and IPS packages has both upgraded, in one boot environment", async () => {
  const publisher = workshop(scratch());
  for (const version of ["1", "2"]) await publisher.publish(`app@${version}`, { "opt/app": version });
  await withFiles(image, "ROOT/debian", (root) => cpSync(publisher.repo, `${root}/opt/repo`, { recursive: true }));
  await prepare(image, "pkg image-create -f -F -p /opt/repo /; pkg -R / install --deny-new-be --no-backup-be app@1");
  await offer("shop", { version: "1" });
  await install("shop");
  expect(await update()).toMatchObject({ name: "debian-1", packages: [{ name: "pkg:/app" }] });

  await onImage(image, "beadm", "activate", "-T");
  await offer("shop", { version: "2" });
  const { name, packages } = await update();
  expect(packages.map((one: { name: string }) => one.name).sort()).toEqual(["pkg:/app", "shop"]);
  await bootOnPaper(name);
  expect(await inside(name, "cat /opt/app; dpkg-query -W shop; pkg -R / verify")).toBe("2shop\t2\n");
});

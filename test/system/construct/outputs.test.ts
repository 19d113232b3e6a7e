import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { AUTHORITY, certificate } from "../../ips/fixtures.js";
import { bin, gharial, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { constructorManifest } from "../../support/constructor.js";
import { buildDeb } from "../../support/debs.js";
import { tracesOf } from "../../support/host.js";
import { build, builtOutputs, EVERYTHING } from "./built.js";

beforeEach(skipUnlessRoot);

const shell = (folder: string, script: string) => tool("bash", "-ec", `cd "$0"; ${script}`, folder).trim();
const payloadsIn = (out: string) => shell(out, "find repo/publisher/box/file -type f | sort | xargs cksum");
const versionsIn = async (out: string) =>
  (await bin("pkgrepo", ["list", "-H", "-s", join(out, "repo")])).stdout
    .trim()
    .split("\n")
    .map((line) => line.split(/\s+/));

test("one build gives every output, with checksums, a package list and a bill of materials", async () => {
  const out = await builtOutputs("everything", EVERYTHING);
  const endings = ["img", "iso", "packages", "qcow2", "spdx.json", "tar", "vhdx", "vmdk"];
  expect(readdirSync(out)).toEqual(["SHA256SUMS", ...endings.map((one) => `box.${one}`), "logs", "netboot", "repo"]);
  expect(shell(out, "sha256sum --check SHA256SUMS | grep -c OK")).toBe("11");
  for (const format of ["qcow2", "vmdk", "vhdx"])
    shell(out, `qemu-img compare -f raw -F ${format} box.img box.${format}`);
  expect((await bin("beadm", ["-r", join(out, "box.img"), "list", "-H", "-o", "name,flags"])).stdout).toBe("box;R\n");

  const tree = scratch();
  shell(tree, `tar --xattrs --xattrs-include='*' -xf ${out}/box.tar`);
  const listed = shell(tree, "dpkg-query --admindir=var/lib/dpkg -W -f '${Package}\\t${Version}\\n'");
  expect(readFileSync(join(out, "box.packages"), "utf8").trim()).toBe(listed);
  expect(
    shell(
      tree,
      "cat etc/hostname etc/fstab; getcap opt/ping; getfattr -m trusted . home; ls -A | grep -c gharial || :",
    ),
  ).toBe("canary-host\nopt/ping cap_net_raw=p\n0");
  const { packages } = JSON.parse(readFileSync(join(out, "box.spdx.json"), "utf8"));
  expect(
    packages
      .slice(1)
      .map(({ name, versionInfo }) => `${name}\t${versionInfo}`)
      .join("\n"),
  ).toBe(listed);
  await expect.poll(() => tracesOf(out)).toEqual([]);
});

test("the media and the repository have the system's files, and none of its logins, names and secrets", async () => {
  const out = await builtOutputs("everything", EVERYTHING);
  const folder = scratch();
  shell(folder, `unsquashfs -quiet -no-progress -d live ${out}/netboot/root.squashfs`);
  const fleet = join(folder, "fleet");
  expect((await bin("pkg", ["image-create", "-F", "-p", join(out, "repo"), fleet])).status).toBe(0);
  expect(await bin("pkg", ["-R", fleet, "install", "-q", "entire"])).toMatchObject({ status: 0, stderr: "" });
  expect(await bin("pkg", ["-R", fleet, "verify"])).toMatchObject({ status: 0, stdout: "" });
  for (const tree of ["live", "fleet"]) {
    expect(
      shell(
        join(folder, tree),
        "grep -rlE 'canary|autologin' etc home root || cat etc/site.conf; getcap opt/ping; ls home",
      ),
    ).toBe("public\nopt/ping cap_net_raw=p");
  }
  expect(shell(folder, "diff -rq --no-dereference live/usr fleet/usr | sed 's/.*: //' | xargs")).toBe(
    "apt apt-get owned-by-pkg",
  );
});

test("a build from nothing that is paused and resumed gives the same bytes", async () => {
  const out = await builtOutputs("everything", EVERYTHING);
  const folder = scratch();
  const manifest = { ...EVERYTHING, outputs: ["tar", "iso", "netboot", "repository"] };
  await build(folder, manifest, "--no-cache", "--pause-before", "configure");
  await build(folder, manifest, "--no-cache", "--resume-from", "locale");
  const sums = (where: string) => shell(where, "grep -vE 'img$|qcow2|vmdk|vhdx' SHA256SUMS; grep initrd SHA256SUMS");
  expect(sums(join(folder, "out"))).toBe(sums(out));
  expect(payloadsIn(join(folder, "out"))).toBe(payloadsIn(out));
});

test("a second build publishes only what changed, and keeps the ids of service accounts", async () => {
  const first = await builtOutputs("everything", EVERYTHING);
  const folder = scratch();
  const out = join(folder, "out");
  cpSync(join(first, "repo"), join(out, "repo"), { recursive: true });
  const image = join(folder, "image");
  const pkg = async (...args: string[]) => {
    const { status, stdout, stderr } = await bin("pkg", args);
    expect(status, stdout + stderr).toBe(0);
  };
  await pkg("image-create", "-F", "-p", join(out, "repo"), image);
  await pkg("-R", image, "install", "entire");
  const [name, , id] = shell(image, "grep ^systemd-network: etc/passwd").split(":");

  const manifest = { ...EVERYTHING, outputs: ["repository"] };
  await build(folder, manifest);
  expect((await versionsIn(out)).filter(([, , version]) => !version.startsWith("1"))).toEqual([]);

  // The newcomer takes an id that the fleet has given to another.
  const run = `usermod --uid 555 ${name}; useradd --system --uid ${id} newcomer; install -d -o newcomer /var/lib/newcomer
    dpkg --install /run/inputs/extra_1.0.deb`;
  const inputs = [buildDeb(folder, "extra", { files: { "usr/bin/extra": "#!/bin/sh\n" } })];
  await build(folder, { ...manifest, checkpoints: [...manifest.checkpoints, { name: "more", run, inputs }] });
  const changed = (await versionsIn(out)).filter((row) => row.at(-1).startsWith("2")).map((row) => row[1]);
  expect(changed).toEqual(["deb/extra", "entire", "system/accounts", "system/dpkg", "system/files"]);
  await pkg("-R", image, "update");
  expect(
    shell(image, `ls usr/bin/extra; grep ^${name}: etc/passwd | cut -d: -f3; chroot . stat -c %U /var/lib/newcomer`),
  ).toBe(`usr/bin/extra\n${id}\nnewcomer`);

  await build(folder, manifest);
  await pkg("-R", image, "update");
  await pkg("-R", image, "verify");
  expect(shell(image, "test ! -e usr/bin/extra; grep -c ^newcomer: etc/passwd")).toBe("1");
});

test("a signed build installs where its authority is trusted, and nowhere else", async () => {
  const folder = scratch();
  const authority = certificate(folder, "authority", undefined, AUTHORITY);
  const { key, pem } = certificate(folder, "site", "authority");
  await build(folder, {
    ...EVERYTHING,
    outputs: ["repository"],
    build: { repository: { sign: { key, certificate: pem } } },
  });
  const image = join(folder, "image");
  await bin("pkg", ["image-create", "-F", "-p", join(folder, "out/repo"), image]);
  expect((await bin("pkg", ["-R", image, "set-property", "signature-policy", "require-signatures"])).status).toBe(0);
  const install = () => bin("pkg", ["-R", image, "install", "-q", "entire"]);
  expect((await install()).stderr).toContain("not trusted");
  cpSync(authority.pem, join(image, "etc/certs/CA/authority.pem"));
  expect(await install()).toMatchObject({ status: 0, stderr: "" });
});

test("distro_const builds a constructor manifest, and goes back to any checkpoint afterwards", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "dc.xml"), constructorManifest());
  const distroConst = async (...args: string[]) => {
    const { status, stdout, stderr } = await bin("distro_const", ["build", ...args, "dc.xml"], { cwd });
    expect(status, stderr).toBe(0);
    return stdout + stderr;
  };
  expect(await distroConst("-p", "create-iso")).toMatch(
    /\d\d:\d\d:\d\d +Do ba-arch[^]*size_pad of the checkpoint ba-arch/,
  );
  const home = join(cwd, "no-such-pool/dc/rescue");
  expect(readdirSync(join(home, "media"))).not.toContain("Rescue.iso");
  await distroConst("-r", "create-iso");
  expect(await distroConst("-l")).toMatch(/^mark +X [^]*^create-usb +X /m);
  await distroConst("-r", "boot-setup");

  expect(shell(home, "ls logs | wc -l; cmp media/Rescue.iso media/Rescue.usb")).toBe("6");
  shell(
    cwd,
    `xorriso -osirrox on -indev ${home}/media/Rescue.iso -extract / iso 2>/dev/null; mkdir early
    { cpio -t --quiet >/dev/null; zcat | cpio -i -D early --quiet; } <iso/live/initrd.img`,
  );
  expect(
    shell(cwd, "unsquashfs -cat iso/live/root.squashfs etc/mark; cd early/live-files; cat live-mark etc/hostname"),
  ).toBe("system\nlive\nrescue");
  const [, hash] = shell(cwd, "grep ^root: early/live-files/etc/shadow").split(":");
  expect(tool("openssl", "passwd", "-6", "-salt", hash.split("$")[2], "sesame").trim()).toBe(hash);
  expect(shell(cwd, "cat iso/boot/grub/grub.cfg")).toMatch(
    /timeout=1[^]*'Rescue disc with a quiet kernel' \{\n.* 'quiet'/,
  );
  expect((await bin("pkgrepo", ["list", "-s", join(home, "media/ai_image_repo")])).stdout).toContain("rescue-image");
  expect(shell(home, "grep -rl sesame logs build_data/state || echo none")).toBe("none");
  expect((await gharial(["check", join(cwd, "dc.xml")])).status).toBe(0);
});

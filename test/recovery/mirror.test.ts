import { dirname } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { findTool } from "../../src/base/run.js";
import { gharial, skipUnlessRoot, tool } from "../support/commands.js";
import { blank, loaderView, readIn, standInGrub, systemImage, writeIn } from "../support/pools.js";

beforeEach(skipUnlessRoot);

const on = (pool: string, args: string[], input?: string) =>
  gharial(args, { env: { GHARIAL_POOL: pool, TMPDIR: dirname(pool.split(",")[0]) }, input });

async function ok(pool: string, ...args: string[]) {
  const { status, stdout, stderr } = await on(pool, args);
  expect(status, stderr).toBe(0);
  return stdout;
}

const stateOf = async (pool: string) => JSON.parse(await ok(pool, "status", "--json")).mirror.state;

test("a mirror is attached, loses a disk, gets it back, and has it replaced", async () => {
  const [a, b, c, d] = [await systemImage({ files: standInGrub() }), blank(), blank(), blank(1199)];
  await ok(a, "mirror", "attach", b, "--yes");
  expect(await stateOf(`${a},${b}`)).toBe("healthy");
  await writeIn(`${a},${b}`, "ROOT/first", { "boot/vmlinuz-6.1.0-1": "kernel 2" });
  await ok(`${a},${b}`, "beadm", "create", "-a", "second");
  expect(loaderView(b)).toEqual(loaderView(a));
  expect(loaderView(b).default).toMatchObject({
    name: "second",
    kernel: "kernel 2",
    line: expect.stringContaining("gharial.mirror"),
  });

  // Each half alone has all the data, and a look at it leaves it as it is.
  const rootOf = (image: string) => tool("sh", "-c", `dd if=${image} bs=1M skip=98 count=100 status=none | cksum`);
  const before = rootOf(b);
  for (const half of [a, b]) expect(await readIn(half, "ROOT/second", "etc/hostname")).toBe("first\n");
  expect(await stateOf(b)).toBe("degraded");
  expect((await on(b, ["beadm", "create", "third"])).stderr).toContain("only one half");
  expect(rootOf(b)).toBe(before);

  await ok(`${b},missing`, "beadm", "create", "-a", "third");
  expect(await stateOf(`${a},${b}`)).toBe("needs repair");
  expect(await ok(`${a},${b}`, "beadm", "list", "-H", "-o", "flags", "third")).toBe("R\n");
  await ok(`${a},${b}`, "mirror", "repair");
  expect([await stateOf(`${a},${b}`), loaderView(a).default.name]).toEqual(["healthy", "third"]);

  await ok(`${b},missing`, "mirror", "replace", c, "--yes");
  expect([await stateOf(`${c},${b}`), loaderView(c).default.name]).toEqual(["healthy", "third"]);
  const espOfB = JSON.parse(tool("sfdisk", "--json", b)).partitiontable.partitions[1].uuid.toLowerCase();
  expect(await readIn(c, "ROOT/third", "etc/fstab")).toContain(`PARTUUID=${espOfB} /boot/efi`);

  await ok(`${b},${c}`, "mirror", "replace", b, d, "--yes");
  expect([await stateOf(`${c},${d}`), await readIn(d, "ROOT/third", "etc/hostname")]).toEqual(["healthy", "first\n"]);
});

test("a refusal, a no and a dry run write nothing", async () => {
  const [a, b] = [await systemImage({ files: standInGrub() }), blank()];
  expect((await on(a, ["mirror", "attach", a, "--yes"])).stderr).toContain("part of the pool rpool already");
  expect((await on(a, ["mirror", "attach", blank(200), "--yes"])).stderr).toContain("needs at least");
  expect((await on(a, ["mirror", "replace", b, "--yes"])).stderr).toContain("is no mirror");
  expect((await on(a, ["mirror", "attach", b], "n\n")).stdout).toContain("Nothing was changed");
  expect(await ok(a, "mirror", "attach", b, "--dry-run")).toMatch(/create +4 .* gharial-root/);
  expect(tool("stat", "-c", "%b", b)).toBe("0\n");
});

test("on another system's ESP its loaders stay, and the signed GRUB is used only if its script is free", async ({
  skip,
}) => {
  if (!findTool("mtype")) skip("needs mtools");
  const signed = ["shim/shimx64", "shim/mmx64", "grub/x86_64-efi-signed/grubx64"].map((name) => [
    `usr/lib/${name}.efi.signed`,
    name,
  ]);
  const image = await systemImage({ files: { ...standInGrub(), ...Object.fromEntries(signed) } });
  const esp = `${image}@@2M`;
  const read = (path: string) => tool("mtype", "-i", esp, `::EFI/${path}`).trim();
  const plant = (path: string) => tool("sh", "-c", `echo theirs | mcopy -D o -i ${esp} - ::EFI/${path}`);
  tool("sfdisk", "--quiet", "--no-tell-kernel", "--part-label", image, "2", "EFI system partition");
  tool("mmd", "-i", esp, "::EFI", "::EFI/BOOT");
  plant("BOOT/BOOTX64.EFI");

  await ok(image, "bootadm", "install-bootloader");
  expect([read("BOOT/BOOTX64.EFI"), read("gharial/bootx64.efi")]).toEqual(["theirs", "shim/shimx64"]);
  plant("debian/grub.cfg");
  expect((await on(image, ["bootadm", "install-bootloader"])).stderr).toContain("another Debian owns");
  expect([read("debian/grub.cfg"), read("gharial/bootx64.efi")]).toEqual(["theirs", "core"]);
});

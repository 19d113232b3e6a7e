import { spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { findTool } from "../../src/base/run.js";
import { MiB } from "../../src/base/size.js";
import { findPartition, partitionDevice } from "../../src/block/layout.js";
import { DeviceStack, isOnKernelPartition, isOnLoopDevice, partitionUuid, wholeDisk } from "../../src/block/stack.js";
import { attachLoop } from "../../src/block/loop.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { tracesOf } from "../support/host.js";
import { partitionImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

function blankImage() {
  const image = join(scratch(), "blank.img");
  writeFileSync(image, "");
  truncateSync(image, 64 * MiB);
  return image;
}

test("one stretch of an image gets one loop device, which frees itself", async () => {
  const image = blankImage();
  {
    using first = await attachLoop(image, { offset: MiB, size: 2 * MiB }, 4096);
    using again = await attachLoop(image, { offset: MiB, size: 2 * MiB });
    using beside = await attachLoop(image, { offset: 3 * MiB, size: MiB });
    expect(again.path).toBe(first.path);
    expect(beside.path).not.toBe(first.path);
    expect(tool("losetup", "-nO", "OFFSET,SIZELIMIT,AUTOCLEAR,LOG-SEC", first.path)).toMatch(
      /1048576 +2097152 +1 +4096/,
    );
    expect(wholeDisk(first.path)).toBe(image);
    await expect(attachLoop(image, { offset: 2 * MiB, size: MiB })).rejects.toThrow(`in use by ${first.path}`);
  }
  await expect.poll(() => tracesOf(image)).toEqual([]);
});

test("a device that another program is just looking at, as udev does, is waited for", async () => {
  const image = blankImage();
  {
    using whole = await attachLoop(image, { offset: 0, size: 64 * MiB });
    await once(spawn("sh", ["-c", `exec <${whole.path}; echo; sleep 0.3`]).stdout, "data");
  }
  using part = await attachLoop(image, { offset: MiB, size: MiB });
  expect(tool("losetup", "-nO", "NAME", "-j", image).trim()).toBe(part.path);
});

test("we and QEMU keep each other off an image", async ({ skip }) => {
  if (!findTool("qemu-io")) skip("needs qemu-io, from qemu-utils");
  const image = blankImage();
  {
    using _loop = await attachLoop(image, { offset: MiB, size: MiB });
    expect(() => tool("qemu-io", "-f", "raw", "-c", "write 0 1", image)).toThrow(/lock/);
  }
  await expect.poll(() => tracesOf(image)).toEqual([]);
  const qemu = spawn("qemu-io", ["-f", "raw", image]);
  onTestFinished(() => void qemu.kill());
  await once(qemu.stdout, "data");
  await expect(attachLoop(image, { offset: MiB, size: MiB })).rejects.toThrow("in use by a virtual machine");
});

test.each([512, 4096])("partitions are found where sfdisk put them, with sectors of %i bytes", async (sectorSize) => {
  const image = blankImage();
  using loop = await attachLoop(image, { offset: 0, size: 64 * MiB }, sectorSize);
  const script = 'label: gpt\\nsize=3MiB,name="één"\\nsize=5MiB,type=U\\n';
  tool("sh", "-c", `printf '${script}' | sfdisk --quiet --no-tell-kernel --no-reread ${loop.path}`);
  const theirs = JSON.parse(tool("sfdisk", "--json", loop.path)).partitiontable.partitions;
  await using stack = new DeviceStack();
  const disk = stack.disk(image);
  expect(disk.sectorSize).toBe(sectorSize);
  expect(disk.partitions).toMatchObject(
    theirs.map(({ start, size, type, uuid }) => ({
      offset: start * sectorSize,
      size: size * sectorSize,
      type: type.toLowerCase(),
      uuid: uuid.toLowerCase(),
    })),
  );
  expect(disk.partitions[0].name).toBe("één");
});

test("primary and logical partitions of an MBR are found where sfdisk put them", () => {
  const image = blankImage();
  const script = "label: dos\\nlabel-id: 0x0a0b0c0d\\n,2M,7\\n,,5\\n,3M,be\\n,4M,83\\n,,bf\\n";
  tool("sh", "-c", `printf '${script}' | sfdisk --quiet ${image}`);
  const theirs = JSON.parse(tool("sfdisk", "--json", image)).partitiontable.partitions;
  const { partitions } = new DeviceStack().disk(image);
  expect(partitions).toMatchObject(theirs.map(({ start, size }) => ({ offset: start * 512, size: size * 512 })));
  expect(partitions.at(-1)).toMatchObject({ number: 7, type: "bf", uuid: "0a0b0c0d-07" });
});

test("what is no disk is refused by name", () => {
  const image = blankImage();
  expect(() => new DeviceStack().disk(image)).toThrow(`${image} has no partition table`);
  expect(() => new DeviceStack().disk(scratch())).toThrow("neither an image file nor a block device");
  expect(() => new DeviceStack().disk(`${image}.gone`)).toThrow("there is no image or device");
  partitionImage(image);
  expect(new DeviceStack().disk(image).partitions).toHaveLength(4);
});

test("a stack opens each partition once, finds the way back down from it, and closes as one", async () => {
  const image = blankImage();
  partitionImage(image);
  {
    await using stack = new DeviceStack();
    const disk = stack.disk(image);
    const root = findPartition(disk, "rootPool");
    const device = await partitionDevice(disk, "rootPool");
    expect(await stack.device({ disk: image, partition: root.number })).toBe(device);
    await partitionDevice(disk, "bootPool");
    await stack.wholeFile(blankImage());
    expect(tracesOf(image)).toHaveLength(2);

    // The name of a device says nothing about what it lies on.
    const alias = join(scratch(), "sdz1");
    symlinkSync(device, alias);
    expect(wholeDisk(alias)).toBe(image);
    expect(partitionUuid(alias)).toBe(root.uuid);
    expect(isOnLoopDevice(alias)).toBe(true);
    expect(isOnKernelPartition(alias)).toBe(false);
    expect(() => stack.partition({ disk: image, partition: 9 })).toThrow("has no partition 9");
  }
  await expect.poll(() => tracesOf(image)).toEqual([]);
});

test("a partition that the kernel has a device for gets no loop device", async () => {
  const image = blankImage();
  partitionImage(image);
  await using stack = new DeviceStack();
  const whole = await stack.wholeFile(image);
  tool("partx", "--add", whole);
  try {
    const root = findPartition(stack.disk(whole), "rootPool");
    expect(await stack.disk(whole).device(root)).toBe(`${whole}p${root.number}`);
    expect(wholeDisk(whole)).toBe(whole);
    expect(tracesOf(image)).toHaveLength(1);
  } finally {
    tool("partx", "--delete", whole);
  }
});

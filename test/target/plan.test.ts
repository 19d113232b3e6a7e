import { symlinkSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { describeError, InputErrors } from "../../src/base/errors.js";
import { GiB, MiB } from "../../src/base/size.js";
import { inspectSource } from "../../src/manifest/load.js";
import { readYaml } from "../../src/manifest/yaml.js";
import { chassisOf, parseBootOrder } from "../../src/target/discovery/sysfs.js";
import { findGaps, overlap, usableExtent } from "../../src/target/discovery/table.js";
import { planTarget } from "../../src/target/plan.js";
import { diskSpecs } from "../../src/target/pools.js";
import { layoutProblems } from "../../src/target/rules.js";
import { selectDisks } from "../../src/target/select.js";
import { scratch } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

const LINUX = "0fc63daf-8483-4772-8e79-3d69d8477de4";

/** A disk that exists only as a description. Partitions are [number, start, size] in MiB, and then any more facts. */
function disk(name, { size = 20 * GiB, type = "gpt", parts = undefined, ...facts } = {}) {
  const device = { name, path: `/dev/${name}`, size, sectorSize: 512, kind: "sata", links: [], uses: [], ...facts };
  const partitions = (parts ?? []).map(([number, start, length, more]) => {
    const kind = type === "mbr" && number > 4 ? "logical" : "primary";
    return { number, offset: start * MiB, size: length * MiB, type: LINUX, name: "", kind, uses: [], ...more };
  });
  const table = parts && { type, id: "1", usable: usableExtent(type, device) };
  return { blank: !parts, table, partitions, gaps: table ? findGaps(table.usable, partitions) : [], ...device };
}

function read(target, folder = scratch()) {
  const file = join(folder, "m.yaml");
  const text = JSON.stringify({ name: "a", target, software: [{ type: "deb" }] });
  const { document, problems } = inspectSource(file, readYaml(file, { text, lossy: false }));
  return { document, problems: [...problems, ...layoutProblems(document)] };
}

function plan(target, disks, { memory = 8 * GiB, pools = [], folder = undefined } = {}) {
  const { document, problems } = read(target, folder);
  if (problems.length > 0) throw new InputErrors(problems);
  const choices = selectDisks(document, diskSpecs(document.manifest.target), disks, 2 * GiB);
  return planTarget(document, choices, { disks, pools }, { installedSize: 400 * MiB, memory, defaultSwap: "auto" });
}

const chosen = (...args) => plan(...args).disks.map(({ before }) => before.name);

/** "number role start size", in MiB and in the order on the disk. */
const layout = (target, one, options = undefined) =>
  plan(target, [one], options)
    .disks[0].created.toSorted((a, b) => a.offset - b.offset)
    .map(({ number, role, offset, size }) => `${number} ${role} ${offset / MiB} ${size / MiB}`);

function refusal(...args) {
  try {
    plan(...args);
  } catch (error) {
    return describeError(error).replace(/^\S+m\.yaml:\d+:\d+: /gm, "");
  }
  throw new Error("it was planned");
}

test.each([
  ["spare", []],
  ["cache", []],
  ["mirror", ["the root pool must be one device or a mirror"]],
  ["log", ["the root pool must be one device or a mirror"]],
])("a root mirror with a second vdev of kind %s", (redundancy, messages) => {
  const disks = ["main", "main", "more", "more"].map((vdev) => ({ vdev }));
  const { problems } = read({ disks, pools: [{ vdevs: [{ name: "main" }, { name: "more", redundancy }] }] });
  expect(problems.map(({ message }) => message)).toEqual(messages);
});

describe("choosing disks", () => {
  const chassis = { id: "0x500a", model: "Shelf", bay: "Slot 04" };
  const a = disk("sda", {
    serial: "A1",
    model: "Hitachi HDS",
    vendor: "ATA",
    chassis,
    links: ["/dev/disk/by-id/wwn-0x5000"],
  });
  const b = disk("nvme0n1", { serial: "B2", kind: "nvme", size: 100 * GiB, links: ["/dev/dsk/c1t0d0"] });

  test.each([
    [{ name: "sda" }, "sda"],
    [{ name: "c1t0d0" }, "nvme0n1"],
    [{ id: "5000" }, "sda"],
    [{ serial: "b2" }, "nvme0n1"],
    [{ vendor: "hitachi" }, "sda"],
    [{ kind: "nvme" }, "nvme0n1"],
    [{ chassis: "500A" }, "sda"],
    [{ chassis: "shelf", bay: "slot 04" }, "sda"],
    [{ minSize: "50G" }, "nvme0n1"],
    [{ minSize: "100000000s" }, "nvme0n1"],
  ])("%j picks %s", (selector, name) => {
    expect(chosen({ disks: [selector] }, [a, b])).toEqual([name]);
  });

  test("a disk's enclosure is read as the kernel lays it out", () => {
    const sysfs = writeTree(scratch(), {
      "enclosure/id": "0x500a\n",
      "enclosure/device/model": "Shelf     \n",
      "enclosure/Slot 04/slot": "4\n",
      "disk/model": "",
    });
    expect(chassisOf(join(sysfs, "disk"))).toBeUndefined();
    symlinkSync("../enclosure/Slot 04", join(sysfs, "disk/enclosure_device:Slot 04"));
    expect(chassisOf(join(sysfs, "disk"))).toEqual(chassis);
  });

  test("two equal candidates are refused, and both are listed", () => {
    expect(refusal({}, [a, b])).toMatch(/several disks match equally:\n\/dev\/sda .*A1.*\n\/dev\/nvme0n1 .*B2/);
  });

  test("the boot disk is the default, unless it is too small", () => {
    expect(chosen({}, [a, { ...b, bootDisk: true }])).toEqual(["nvme0n1"]);
    expect(chosen({ disks: [{ boot: true }] }, [a, { ...b, bootDisk: true }])).toEqual(["nvme0n1"]);
    expect(chosen({}, [disk("sdb", { size: GiB, bootDisk: true }), a])).toEqual(["sda"]);
  });

  test("the boot medium, a disk in use and a loop device are never picked", () => {
    const stick = disk("sdb", { bootDisk: true, bootMedium: true });
    const busy = disk("sdc", { parts: [[1, 1, 100, { uses: [{ reason: "swap", detail: "/dev/sdc1" }] }]] });
    const others = [stick, busy, disk("loop0", { kind: "loop" })];
    expect(chosen({}, [...others, a])).toEqual(["sda"]);
    expect(chosen({ disks: [{ boot: true }] }, [...others, a])).toEqual(["sda"]);
    expect(refusal({}, others)).toMatch(/sdb.*running system was started from it\n.*sdc.*in use: swap on \/dev\/sdc1$/);
  });

  test("the entry with the fewest candidates chooses first, and like entries share like disks", () => {
    const pools = [{ name: "r", root: true }, { name: "d" }];
    const disks = [
      { minSize: "1G", pool: "d" },
      { serial: "A1", pool: "r" },
    ];
    expect(chosen({ disks, pools }, [a, b])).toEqual(["nvme0n1", "sda"]);
    expect(chosen({ disks: [{ kind: "sata" }, { kind: "sata" }] }, [a, b, disk("sdb")])).toEqual(["sda", "sdb"]);
  });

  test("the firmware's order gives the partitions of its active entries", () => {
    const listing = `BootOrder: 0002,0000,0001
Boot0000* UiApp\tFvVol(7cb8bdc9)
Boot0001* other\tHD(1,GPT,AAAA-1,0x800,0x100)/File(\\EFI\\a.efi)
Boot0002* first\tHD(2,GPT,bbbb-2,0x800,0x100)/File(\\EFI\\b.efi)`;
    expect(parseBootOrder(listing)).toEqual(["bbbb-2", "aaaa-1"]);
  });
});

describe("laying out a disk", () => {
  const noSwap = (partitions, more = {}) => ({ swap: "off", disks: [{ partitions, ...more }] });

  test("a blank disk gets the loader's partitions, swap for its memory, and the rest as the pool", () => {
    expect(layout({}, disk("sda"))).toEqual([
      "1 biosBoot 1 1",
      "2 esp 2 64",
      "3 bootPool 66 512",
      "4 swap 578 2048",
      "5 rootPool 2626 17853",
    ]);
  });

  test("a disk of 4096-byte sectors gets a larger ESP, and no BIOS partition", () => {
    expect(layout({ swap: "off" }, disk("sda", { sectorSize: 4096 })).slice(0, 2)).toEqual([
      "1 esp 1 260",
      "2 bootPool 261 512",
    ]);
  });

  test("automatic swap and dump give way to the pool, and sized ones do not", () => {
    const sizes = (target, options) => layout(target, disk("sda", { size: 3 * GiB }), options).slice(3);
    const [swap, dump, root] = sizes({ dump: "auto" }).map((line) => Number(line.split(" ")[3]));
    expect([swap < 2048, dump < 4096, root >= 1056]).toEqual([true, true, true]);
    expect(sizes({ swap: "100M" })[0]).toBe("4 swap 578 100");
    expect(sizes({}, { memory: 512 * MiB })[0]).toBe("4 swap 578 1024");
    expect(refusal({ swap: "2G", disks: [{ name: "sda" }] }, [disk("sda", { size: 3 * GiB })])).toContain("would get");
  });

  describe("on a machine with much memory", () => {
    const memory = 64 * GiB;
    /** The size of each role's partition, in MiB. */
    const sizes = (target, one) =>
      Object.fromEntries(plan(target, [one], { memory }).disks[0].created.map(({ role, size }) => [role, size / MiB]));
    const withGaps = (first, second) =>
      disk("sda", { size: (first + second + 1002) * MiB, parts: [[1, first + 1, 1000]] });

    test.each([
      [4, 512],
      [8, 1024],
      [16, 2048],
      [500, 4096],
    ])("a disk of %i GiB gets %i MiB of swap", (size, swap) => {
      expect(sizes({}, disk("sda", { size: size * GiB })).swap).toBe(swap);
    });

    test("swap follows the free space, and not the disk that others fill", () => {
      expect(sizes({}, disk("sda", { size: 508 * GiB, parts: [[1, 1, 500 * 1024]] })).swap).toBe(1024);
    });

    test.each([
      [6963, 2765],
      [2765, 6963],
      [6963, 6900],
    ])("of gaps of %i and %i MiB, the system gets the larger, whole", (first, second) => {
      const { rootPool, swap } = sizes({}, withGaps(first, second));
      expect(rootPool).toBeGreaterThanOrEqual(6962);
      expect(swap).toBeGreaterThanOrEqual(1024);
    });

    test("other partitions leave the large gap to a root pool that needs it", () => {
      const partitions = (size) => [
        { type: "linux", size: "500M" },
        { pool: "rpool", size },
      ];
      expect(sizes({ disks: [{ partitions: partitions("6G") }] }, withGaps(6963, 2765)).rootPool).toBe(6144);
      expect(sizes({ disks: [{ partitions: partitions("rest") }] }, withGaps(6963, 2765)).rootPool).toBe(6962);
    });
  });

  test("sizes come in units, in per cent and as the rest", () => {
    const partitions = [
      { type: "linux", size: "25%" },
      { pool: "rpool", size: "4G" },
      { type: "windows", size: "rest" },
    ];
    expect(layout(noSwap(partitions), disk("sda")).slice(3)).toEqual([
      "4 plain 578 5119",
      "5 rootPool 5697 4096",
      "6 plain 9793 10686",
    ]);
  });

  test("the loader's partitions come out of the pool's where the disk has no other room", () => {
    const full = disk("sda", {
      parts: [
        [1, 1, 1000],
        [2, 1001, 4000],
        [3, 5001, 15478],
      ],
    });
    expect(layout(noSwap([{ number: 2, action: "reuse" }]), full)).toEqual([
      "4 biosBoot 1001 1",
      "5 esp 1002 64",
      "6 bootPool 1066 512",
      "2 rootPool 1578 3423",
    ]);
  });

  test("an MBR keeps its kind, and gets an extended partition when its slots run out", () => {
    const mbr = (...parts) => disk("sda", { type: "mbr", parts });
    expect(layout({ swap: "off" }, mbr([1, 1, 1000]))).toEqual(["2 bootPool 1001 512", "3 rootPool 1513 18967"]);
    expect(
      layout({ swap: "off" }, mbr([1, 1, 99], [2, 100, 100], [3, 200, 100])).map((line) =>
        line.split(" ", 2).join(" "),
      ),
    ).toEqual(["4 extended", "5 bootPool", "6 rootPool"]);
  });

  test("a root pool on an MBR keeps its number and size when what we add needs an extended partition", () => {
    const target = { dump: "1G", disks: [{ partitions: [{ number: 2, size: "4G" }] }] };
    const created = layout(target, disk("sda", { type: "mbr", parts: [[1, 1, 99]] }));
    expect(created[0]).toBe("2 rootPool 100 4096");
    expect(created.map((line) => line.split(" ")[1]).sort()).toEqual([
      "bootPool",
      "dump",
      "extended",
      "rootPool",
      "swap",
    ]);
  });

  test("every overlap, misalignment and lack of room comes at once", () => {
    const partitions = [
      { number: 2, type: "linux", start: "500M", size: "1G" },
      { number: 3, type: "linux", start: "4194305s", size: "1G" },
      { number: 4, type: "linux", start: "19G", size: "2G" },
      { number: 5, type: "linux", size: "30G" },
      { number: 6, action: "preserve" },
      { number: 7, pool: "rpool", size: "300M" },
    ];
    expect(
      refusal(noSwap(partitions), [disk("sda", { parts: [[1, 1, 1000]] })])
        .split("\n")
        .sort(),
    ).toEqual([
      "/dev/sda: partition 2 overlaps partition 1",
      "/dev/sda: partition 3 starts at byte 2147484160, which is not a multiple of 4 KiB",
      "/dev/sda: partition 4 ends 1 GiB beyond the disk",
      expect.stringMatching(/partition 5 finds no room of 30 GiB: the largest gap has 1\d(\.\d)? GiB/),
      "/dev/sda: the root pool would get 300 MiB, and needs 1 GiB",
      "/dev/sda: there is no partition 6 to preserve",
    ]);
  });

  const ESP = "c12a7328-f81f-11d2-ba4b-00a0c93ec93b";
  test.each([
    [
      noSwap([{ number: 1 }]),
      { parts: [[1, 1, 9000, { content: { type: "ext4" } }]] },
      "only `force: true` replaces it",
    ],
    [{}, { parts: [], damage: "The primary GPT table is corrupt" }, "damaged: The primary GPT table is corrupt. Only"],
    [{}, { content: { type: "xfs" }, blank: false }, "the whole disk holds xfs"],
    [{}, { blank: false }, "no partition table, yet is not blank"],
    [{}, { parts: [[1, 1, 100, { type: ESP, content: { type: "vfat", free: 5 * MiB } }]] }, "has 5 MiB free"],
    [{}, { parts: [[1, 1, 100, { name: "gharial-root" }]] }, "`action: existing`"],
    [
      noSwap([{ number: 5, action: "delete" }]),
      {
        type: "mbr",
        parts: [
          [1, 1, 900, { kind: "extended" }],
          [5, 2, 99],
          [6, 102, 99],
        ],
      },
      "logical partition 6 cannot keep its number",
    ],
  ])("%j on %j is refused", (target, facts, message) => {
    expect(refusal(target, [disk("sda", facts)])).toContain(message);
  });

  test("whatever is asked, new partitions touch nothing that is kept, and only what was named is destroyed", () => {
    const folder = scratch();
    const old = fc.array(fc.tuple(fc.nat(3000), fc.integer({ min: 1, max: 3000 })), { maxLength: 3 });
    const spec = fc.record(
      {
        number: fc.integer({ min: 1, max: 6 }),
        action: fc.constantFrom("create", "create", "delete", "preserve", "reuse"),
        size: fc.constantFrom("rest", "10%", "2G", "100M"),
        start: fc.nat(20_000).map((start) => `${start}M`),
      },
      { requiredKeys: ["number"] },
    );
    let planned = 0;
    const property = fc.property(
      old,
      fc.array(spec, { maxLength: 3 }),
      fc.constantFrom("gpt", "mbr"),
      (runs, partitions, type) => {
        let end = 1;
        const parts = runs.map(([gap, size], index) => [index + 1, (end += gap + size) - size, size]);
        const before = disk("sda", { type, parts });
        let result;
        try {
          [result] = plan({ disks: [{ partitions }] }, [before], { folder }).disks;
        } catch (error) {
          if (error instanceof InputErrors) return;
          throw error;
        }
        planned++;
        const all = [...result.kept, ...result.created];
        const solid = all.filter(({ kind }) => kind !== "extended");
        expect(solid.filter((one) => solid.some((other) => other !== one && overlap(one, other)))).toEqual([]);
        expect(new Set(all.map(({ number }) => number)).size).toBe(all.length);
        expect(all.filter(({ offset, size }) => offset < MiB || size <= 0 || offset + size > before.size)).toEqual([]);
        const named = partitions.filter(({ action }) => action !== "preserve").map(({ number }) => number);
        expect(result.destroyed.filter(({ number }) => !named.includes(number))).toEqual([]);
        expect(result.kept.length + result.destroyed.length).toBe(parts.length);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 500 });
    expect(planned).toBeGreaterThan(100);
  });
});

describe("pools", () => {
  const member = [1, 1, 9000, { name: "gharial-root" }];
  const found = {
    name: "rpool",
    type: "btrfs",
    ours: true,
    environments: ["a"],
    members: [{ disk: "/dev/sda", partition: 1 }],
  };

  test("an existing root pool changes no disk, and a taken name gets a number", () => {
    const result = plan({ pools: [{ action: "existing" }] }, [disk("sda", { parts: [member] })], { pools: [found] });
    expect([result.disks, result.environment]).toEqual([[], "a-1"]);
  });

  test("a pool that is deleted loses its partitions, and one that is preserved protects them", () => {
    const disks = [disk("sda", { parts: [member] })];
    const pools = (action) => [
      { name: "rpool", action },
      { name: "new", root: true },
    ];
    expect(plan({ pools: pools("delete") }, disks, { pools: [found] }).disks[0].destroyed).toMatchObject([
      { number: 1 },
    ]);
    expect(refusal({ disks: [{ wipe: true }], pools: pools("preserve") }, disks, { pools: [found] })).toContain(
      "is to stay",
    );
  });

  test("none and legacy are inherited as on ZFS, until a dataset has a path of its own", () => {
    const datasets = [
      { name: "vm", mountpoint: "legacy" },
      { name: "vm/images/old" },
      { name: "vm/isos", mountpoint: "/isos" },
      { name: "vm/isos/new" },
      { name: "spare" },
    ];
    const pools = [{ root: true }, { name: "tank", mountpoint: "none", datasets }];
    const target = { pools, disks: [{ pool: "rpool" }, { pool: "tank", minSize: "25G" }] };
    const { shared, unmounted } = plan(target, [disk("sda"), disk("sdb", { size: 30 * GiB })]).pools[1].datasets;
    expect(shared.map(({ mountpoint }) => mountpoint)).toEqual(["/isos", "/isos/new"]);
    expect(unmounted.map(({ name, mountpoint }) => `${name} ${mountpoint}`)).toEqual([
      "unmounted/vm legacy",
      "unmounted/vm-images-old legacy",
      "unmounted/spare none",
    ]);
  });

  const onTwo = (vdevs) => ({ disks: [{ pool: "rpool" }, { pool: "rpool" }], pools: [{ vdevs }] });
  test.each([
    [{ disks: [{ pool: "tank" }] }, 'there is no pool "tank"'],
    [{ disks: [{ partitions: [{ action: "delete" }] }] }, "delete needs the partition's number"],
    [{ pools: [{ root: true }, { name: "b", root: true }] }, "only one pool can be the root"],
    [{ pools: [{ root: true }, { name: "data" }] }, "the pool data has no disk"],
    [{ pools: [{ type: "btrfs", options: { autoexpand: "on" } }] }, "no counterpart for the property autoexpand"],
    [{ pools: [{ datasets: [{ mountpoint: "none" }] }] }, 'the mount point none needs a "name"'],
    [
      { pools: [{ datasets: [{ name: "a", mountpoint: "legacy", shared: false }] }] },
      "needs a path as its mount point",
    ],
    [{ pools: [{ mountpoint: "none", datasets: [{ name: "a/b" }, { name: "a-b" }] }] }, "unmounted/a-b is given twice"],
    [onTwo([{ name: "v", redundancy: "none" }]), "one device or a mirror"],
    [onTwo([{ name: "v", redundancy: "raidz2" }]), "needs 3 devices, and has 2"],
  ])("%j is refused offline", (target, message) => {
    expect(read(target).problems.map(String).join()).toContain(message);
  });
});

// What can be checked of ZFS's formats without its module.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { obtainPassphrase } from "../../src/block/passphrase.js";
import { vdevArguments } from "../../src/storage/zfs/backend.js";
import { Catalog } from "../../src/storage/zfs/catalog.js";
import { parseLabel } from "../../src/storage/zfs/label.js";
import { checkProperties } from "../../src/storage/zfs/properties.js";
import { parseStatus } from "../../src/storage/zfs/status.js";
import { scratch } from "../support/commands.js";

const QUICK = { seed: 6, numRuns: 300 };

const words = (...numbers: number[]) => Buffer.from(Uint32Array.from(numbers).buffer).swap32();
const text = (value: string) =>
  Buffer.concat([words(value.length), Buffer.from(value), Buffer.alloc(-value.length & 3)]);
const list = (...pairs: Buffer[]) => Buffer.concat([words(0, 1), ...pairs, words(0, 0)]);
function pair(name: string, type: number, value: Buffer, count = 1) {
  const body = Buffer.concat([text(name), words(type, count), value]);
  return Buffer.concat([words(body.length + 8, 0), body]);
}
const number = (name: string, value: bigint) => pair(name, 8, words(Number(value >> 32n), Number(value & 0xffffffffn)));
const labelOf = (guid: bigint, state = 0n) =>
  Buffer.concat([
    Buffer.from([1, 1, 0, 0]),
    list(
      ...[pair("name", 9, text("rpool")), number("state", state), number("pool_guid", guid), number("guid", 5n)],
      pair("vdev_tree", 19, list(number("guid", 9n), pair("children", 20, Buffer.concat([list(), list()]), 2))),
    ),
  ]);

test("a label gives all 64 bits of its GUID, and a destroyed pool has none", () => {
  fc.assert(
    fc.property(fc.bigInt(0n, 2n ** 64n - 1n), (guid) => {
      const label = { name: "rpool", guid: String(guid), isActive: true, hostId: 0, deviceGuid: "5", members: 2 };
      expect(parseLabel(labelOf(guid))).toEqual(label);
    }),
    QUICK,
  );
  expect(parseLabel(labelOf(1n, 2n))).toBeUndefined();
});

test("a label that is damaged or cut short is never an exception", () => {
  const whole = labelOf(7n);
  fc.assert(
    fc.property(fc.nat(whole.length - 1), fc.nat(255), fc.nat(whole.length), (at, byte, end) => {
      expect(() =>
        parseLabel(
          Buffer.from(whole)
            .fill(byte, at, at + 1)
            .subarray(0, end),
        ),
      ).not.toThrow();
    }),
    QUICK,
  );
});

test("a status counts the devices that hold data, and tells a missing one from one that is behind", () => {
  const status = (second: string) =>
    parseStatus(`config:

\tNAME           STATE     READ WRITE CKSUM
\trpool          ONLINE       0     0     0
\t  mirror-0     ONLINE       0     0     0
\t    /dev/vda4  ONLINE       0     0     0
\t    ${second}
\tlogs\t
\t  /dev/vdc1    ONLINE       0     0     0

errors: No known data errors
`);
  expect(status("8127  UNAVAIL  0 0 0  was /dev/vdb4")).toEqual({
    leaves: [
      { name: "/dev/vda4", isPresent: true, errors: 0 },
      { name: "8127", isPresent: false, errors: 0 },
    ],
    needsRepair: false,
  });
  const seconds = ["0 0 0", "1 0 2", "0 0 0  (resilvering)"].map((rest) => status(`/dev/vdb4  ONLINE  ${rest}`));
  expect(seconds.map(({ needsRepair }) => needsRepair)).toEqual([false, true, true]);
});

test("a listing with anything at all in its tags shows only what we tagged", () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.json()), (tag) => {
      const row = (name: string, value: string) =>
        [name, 1, 1, "-", 0, 0, "noauto", "/", "-", "-", "-", value].join("\t");
      const ours = JSON.stringify({ key: "k", created: 1, facts: {} });
      const listing = [row("p/ROOT/a", ours), row("p/ROOT/a@hand", ours), row("p/ROOT/b", tag)];
      expect(new Catalog(listing).inventory()).toMatchObject({ datasets: [{ name: "ROOT/a" }], snapshots: [] });
    }),
    QUICK,
  );
});

test("no group of devices falls under the keyword of another", () => {
  const groups = [
    { kind: "cache", devices: ["c"] },
    { kind: "logmirror", devices: ["m", "n"] },
    { kind: "raidz", devices: ["x", "y"] },
    { kind: "log", devices: ["l"] },
    { kind: "mirror", devices: ["alone"] },
  ] as const;
  expect(vdevArguments({ type: "zfs", name: "p", devices: [], groups }, String).join(" ")).toBe(
    "alone raidz x y log l mirror m n cache c",
  );
});

test.each(["mountpoint", "canmount", "keylocation", "org.gharial:dataset", "-x"])(
  "the property %s is refused",
  (name) => {
    expect(() => checkProperties({ [name]: "on" })).toThrow(name);
  },
);

test("a passphrase is the same in any encoding of its file, and a bad one is not repeated in the error", async () => {
  const file = join(scratch(), "secret");
  const read = (content: string | Buffer) => (writeFileSync(file, content), obtainPassphrase("rpool", { file }));
  for (const content of ["geheime Tür ", "\uFEFFgeheime Tür \r\n", Buffer.from("\uFEFFgeheime Tür \n", "utf16le")]) {
    expect(await read(content)).toBe("geheime Tür ");
  }
  for (const content of ["canary", "canary one\ncanary two", Buffer.from("canary T\xfcr", "latin1")]) {
    await expect(read(content)).rejects.toMatchObject({
      code: "bad-passphrase",
      message: expect.not.stringContaining("canary"),
    });
  }
});

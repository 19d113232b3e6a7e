import fc from "fast-check";
import { expect, test } from "vitest";
import {
  AccountTable,
  groupsOf,
  membersOf,
  namesById,
  usersOf,
  withField,
  withMembers,
} from "../../src/base/accounts.js";

const SEEDED = { seed: 19, numRuns: 500 };
const NEWLINE = 10;

const name = fc.constantFrom("root", "ann", "bob", "www-data");
const field = fc.string({ unit: fc.constantFrom(..."ax0 ,$é日\r") });
const record = fc.tuple(name, fc.array(field, { minLength: 1 })).map(([first, rest]) => [first, ...rest]);
/** Whatever else a file may hold. None starts with one of the names. */
const oddLine = fc.oneof(
  fc
    .constantFrom("", "# ann:x:1:1", "+::::::", "-bob", "+@admins:::", ":::", " root:x:0:0")
    .map((line) => Buffer.from(line)),
  fc.constant(Buffer.from("jose:x:1:1:Jos\xe9:/:\r", "latin1")),
  fc.uint8Array().map((bytes) => Buffer.from([0xff, ...bytes.filter((byte) => byte !== NEWLINE)])),
);
const lines = fc.array(
  fc.oneof(
    oddLine,
    record.map((fields) => Buffer.from(fields.join(":"))),
  ),
);
const fileOf = (all: Buffer[]) => Buffer.concat(all.flatMap((line) => [line, Buffer.of(NEWLINE)]));

test("a file comes back byte for byte", () => {
  const survives = fc.property(lines, (all) => {
    const table = new AccountTable(fileOf(all));
    table.rewrite((fields) => [...fields]);
    expect(table.toBuffer()).toEqual(fileOf(all));
    expect(table.isChanged).toBe(false);
  });
  fc.assert(survives, SEEDED);
});

test("setting and removing touch only the first line of that name", () => {
  const agrees = fc.property(lines, fc.array(fc.tuple(fc.boolean(), record)), (all, edits) => {
    const table = new AccountTable(fileOf(all));
    const expected = [...all];
    for (const [isRemoved, fields] of edits) {
      const at = expected.findIndex((line) => String(line).startsWith(`${fields[0]}:`));
      if (isRemoved) {
        table.remove(fields[0]);
        if (at >= 0) expected.splice(at, 1);
      } else {
        table.set(fields);
        expected[at < 0 ? expected.length : at] = Buffer.from(fields.join(":"));
        expect(table.get(fields[0])).toEqual(fields);
      }
    }
    expect(table.toBuffer()).toEqual(fileOf(expected));
  });
  fc.assert(agrees, SEEDED);
});

test("a rewrite sees only records, and a missing last line end is added", () => {
  const table = new AccountTable("# note\n\nadm:x:4:ann\nold:x:9:\n+:::\nshort:x");
  table.rewrite((group) => (group[0] === "old" ? undefined : withMembers(group, [...membersOf(group), "bob"])));
  expect(String(table)).toBe("# note\n\nadm:x:4:ann,bob\n+:::\nshort:x::bob\n");
  expect(withField(["a", "b", "c"], 1, "x")).toEqual(["a", "x", "c"]);
});

test("accounts are the records with an id, and the first of a name or an id counts", () => {
  const files: Record<string, string> = {
    "/etc/passwd": "+::0:0:::\nroot:x:0:0::/root:/bin/sh\ntoor:x:0:0\nbroken:x::\n",
    "/etc/shadow": "root:$6$a:1\nroot:$6$b:1\n",
  };
  const system = { read: (path: string) => files[path] };
  expect(usersOf(system)).toEqual([
    { name: "root", id: 0, gid: 0, home: "/root" },
    { name: "toor", id: 0, gid: 0, home: "" },
  ]);
  expect(namesById(usersOf(system))).toEqual(new Map([[0, "root"]]));
  expect(new AccountTable(system.read("/etc/shadow")).get("root")?.[1]).toBe("$6$a");
  expect(groupsOf(system)).toEqual([]);
});

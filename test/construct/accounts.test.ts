import { beforeEach, expect, onTestFinished, test } from "vitest";
import { Tree } from "../../src/base/tree.js";
import { Content, generalize } from "../../src/construct/content.js";
import { assignAccountIds } from "../../src/construct/repository/accounts.js";
import { manifestSchema } from "../../src/manifest/schema/manifest.js";
import { scratch, skipUnlessRoot } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

beforeEach(skipUnlessRoot);

function contentOf(files: Record<string, string>) {
  const content = new Content(new Tree(writeTree(scratch(), files)));
  onTestFinished(() => content[Symbol.dispose]());
  return content;
}

/** Each service has a group of its own, with the same number. */
const withServices = (ids: Record<string, number>) =>
  contentOf({
    "etc/passwd": Object.entries(ids)
      .map(([name, id]) => `${name}:x:${id}:${id}::/:/bin/false\n`)
      .join(""),
    "etc/group": Object.entries(ids)
      .map(([name, id]) => `${name}:x:${id}:\n`)
      .join(""),
  });

test("a service account keeps its first id, even through a build that lacks it", () => {
  const first = assignAccountIds(withServices({ web: 100, mail: 101 }), []);
  const content = withServices({ db: 100, web: 101, cache: 102 });
  const second = assignAccountIds(content, first.actions);
  expect(content.read("/etc/passwd")).toBe(
    "db:x:103:103::/:/bin/false\nweb:x:100:100::/:/bin/false\ncache:x:102:102::/:/bin/false\nmail:x:101:101::/:/bin/false\n",
  );
  expect(second.users.get(100)).toBe("db");

  const third = withServices({ mail: 100 });
  assignAccountIds(third, second.actions);
  expect(third.read("/etc/group")).toBe("mail:x:101:\nweb:x:100:\ncache:x:102:\ndb:x:103:\n");
});

test("an account that a build lacks stays in every account file, and in its groups", () => {
  const root = { "etc/passwd": "root:x:0:0::/root:/bin/sh\n", "etc/shadow": "root:*::0:::::\n" };
  const first = contentOf({
    "etc/passwd": `${root["etc/passwd"]}old:x:100:100::/:/bin/false\n`,
    "etc/group": "root:x:0:\nadm:x:4:old,root\nold:x:100:\n",
  });
  const second = contentOf({ ...root, "etc/group": "root:x:0:\nadm:x:4:root\n", "etc/gshadow": "root:*::\nadm:*::\n" });
  assignAccountIds(second, assignAccountIds(first, []).actions);
  expect(["group", "gshadow", "shadow"].map((name) => second.read(`/etc/${name}`))).toEqual([
    "root:x:0:\nadm:x:4:root,old\nold:x:100:\n",
    "root:*::\nadm:*::old\nold:!::\n",
    "root:*::0:::::\nold:*:::::::\n",
  ]);
});

test("a system for many machines has no trace of the manifest's users, and the system itself is unchanged", () => {
  const content = contentOf({
    "etc/passwd": "root:x:0:0::/root:/bin/sh\nann:x:1000:1000::/home/ann:/bin/sh\nanna:x:100:4::/:/bin/false\n",
    "etc/shadow": "root:$6$secret:20000:0:::::\nann:$6$secret:20000:0:::::\nanna:!:20000::::::\n",
    "etc/group": "adm:x:4:ann,anna\nann:x:1000:\n",
    "etc/fstab": "UUID=1 / btrfs defaults 0 0\nserver:/data /data nfs defaults 0 0\n",
    "home/ann/.ssh/authorized_keys": "key",
  });
  generalize(content, manifestSchema.parse({ name: "a", software: [], system: { users: [{ name: "ann" }] } }));
  expect(Object.fromEntries(["shadow", "group", "fstab"].map((name) => [name, content.read(`/etc/${name}`)]))).toEqual({
    shadow: "root:*::0:::::\nanna:!:::::::\n",
    group: "adm:x:4:anna\n",
    fstab: "server:/data /data nfs defaults 0 0\n",
  });
  expect(content.paths().filter((path) => path.startsWith("/home"))).toEqual(["/home"]);
  expect(content.system.read("/etc/shadow")).toContain("ann:$6$secret");
});

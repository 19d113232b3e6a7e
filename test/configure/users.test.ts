import { beforeEach, expect, test, vi } from "vitest";
import { configureUsers } from "../../src/configure/users.js";
import { HASH } from "../manifest/support.js";
import { skipUnlessRoot } from "../support/commands.js";
import { bareSystem, contextFor } from "./support.js";

beforeEach(skipUnlessRoot);

const KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA${"a".repeat(42)}`;
const SKELETON = { "/etc/skel/.profile": "profile", "/etc/skel/.config/app/settings": "settings" };

test("accounts and homes are what the shadow tools make", async () => {
  const [ours, theirs] = [await bareSystem(SKELETON), await bareSystem(SKELETON)];
  for (const { sh } of [ours, theirs]) await sh("ln -s .profile /etc/skel/.link; chmod 700 /etc/skel/.config");
  const users = [
    { name: "ann", uid: 1500, description: "Ann \u00c4", groups: ["adm", "builders"], sudo: true, passwordHash: HASH },
    { name: "bob", uid: 1600, gid: 100, home: "/srv/people/bob", shell: "/bin/sh", expires: "2040-02-29" },
    { name: "cy", uid: 1700, gid: 1750, changePassword: true, groups: ["adm"] },
    { name: "di" },
  ];
  await configureUsers(await contextFor(ours.system, { users, root: { passwordHash: HASH } }));
  await theirs.sh(`
    add() { useradd --create-home --key HOME_MODE=0700 --shell /bin/bash --password '*' "$@"; }
    mkdir -p /home /srv/people
    add --uid 1500 --comment 'Ann \u00c4' --password '${HASH}' ann
    add --uid 1600 --gid 100 --home-dir /srv/people/bob --shell /bin/sh --expiredate 2040-02-29 bob
    groupadd --gid 1750 cy; add --uid 1700 --gid 1750 cy; chage --lastday 0 cy
    add di
    groupadd builders; usermod --append --groups adm,builders,sudo ann; usermod --append --groups adm cy
    usermod --password '${HASH}' root`);
  // The day may change between the two.
  const describe = `cd /etc; cat passwd group gshadow subuid subgid; sed -E 's/^([^:]*:[^:]*):[0-9]{5}:/\\1:today:/' shadow
    stat -c '%n %a %u %g' passwd group shadow gshadow; find /home /srv -printf '%p %y %m %U %G %l\\n' | sort`;
  expect(await ours.sh(describe)).toBe(await theirs.sh(describe));
});

test("1,000 users are made without a program for each", async () => {
  const { system, sh } = await bareSystem(SKELETON);
  const users = Array.from({ length: 1000 }, (_, n) => ({
    name: `u${n}`,
    groups: [`team${n % 10}`],
    sshKeys: [KEY],
    expires: "2040-01-01",
  }));
  const context = await contextFor(system, { users });
  const run = vi.spyOn(system, "run");
  await configureUsers(context);
  expect(run).not.toHaveBeenCalled();
  expect(await sh("pwck -qr; grpck -r; id u999; stat -c '%U %a' /home/u999/.ssh/*; cat /home/u999/.profile")).toBe(
    "uid=1999(u999) gid=1999(u999) groups=1999(u999),2009(team9)\nu999 600\nprofile",
  );
});

test("a home that is there keeps its files, and becomes the user's", async () => {
  const { system, sh } = await bareSystem({ ...SKELETON, "/home/a b/.profile": "mine", "/home/bob/note": "" });
  const users = [{ name: "ann", home: "/home/a b" }, { name: "bob" }];
  await configureUsers(await contextFor(system, { users }));
  expect(await sh("cd /home; cat */.profile; echo; stat -c '%U:%G %a' * */.config/app bob/note")).toBe(
    "mineprofile\nann:ann 700\nbob:bob 700\nann:ann 755\nbob:bob 755\nbob:bob 644\n",
  );
});

test("no user takes over what a package made, and nothing is written", async () => {
  const { system, sh } = await bareSystem({ "/etc/sysusers.d/later.conf": "# At boot\nu later - -\n" });
  await sh("groupadd --gid 900 shop; groupadd --gid 2000 staffers; useradd --system --uid 901 till");
  const before = await sh("cat /etc/passwd /etc/group");
  const users = [{ name: "shop" }, { name: "staffers" }, { name: "till" }, { name: "later" }, { name: "a", uid: 901 }];
  const error = await configureUsers(await contextFor(system, { users })).catch((thrown) => thrown);
  expect(error?.problems.map(({ message }) => message)).toEqual([
    `the system already has a group "shop", which would become this user's own`,
    `the system already has a group "staffers", which would become this user's own`,
    'a package already made the user "till"',
    'a package makes a user or a group "later" at the first boot',
    'a package already gave this uid to "till"',
  ]);
  expect(await sh("cat /etc/passwd /etc/group")).toBe(before);

  await configureUsers(await contextFor(system, { users: [{ name: "shop", gid: 900 }] }));
  expect(await sh("id shop")).toBe("uid=1000(shop) gid=900(shop) groups=900(shop)\n");
});

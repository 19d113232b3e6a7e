import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { Tree } from "../../src/base/tree.js";
import { EnvironmentList } from "../../src/be/list.js";
import { openSystem } from "../../src/be/system.js";
import { createZoneEnvironment } from "../../src/be/zones.js";
import { ZoneStore } from "../../src/zone/store.js";
import { bin, binPath, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

/** A pool whose boot environment `first` has the zones `db` and `web`. */
async function host() {
  const disk = await systemImage();
  await using system = await openSystem(disk);
  const first = (await EnvironmentList.read(system)).current;
  await using files = await system.pool.open(first.dataset);
  for (const name of ["db", "web"]) {
    await createZoneEnvironment(system.pool, { folder: name, facts: { parent: first.facts.uuid, active: 1 } });
    const config = { name, properties: { zonepath: `/zones/${name}` }, resources: [] };
    const installation = { state: "installed", uuid: name, folder: name } as const;
    new ZoneStore(new Tree(files.root)).write({ config, installation });
  }
  return disk;
}

/** Runs each line as beadm's arguments. With a `caller`, it does so as the daemon does for that zone. */
async function transcript(disk: string, lines: string[], caller?: string) {
  let text = "\n";
  for (const line of lines) {
    const env = { GHARIAL_POOL: disk, GHARIAL_ZONE: caller };
    const { status, stdout, stderr } = await bin("beadm", line.split(" "), { env });
    const output = (stdout + stderr).replace(/^.*\.log\b.*\n/gm, "").replace(/\d{4}(-\d\d){3}:[\d:-]+/g, "TIME");
    text += `$ ${line}\n${output}${status === 0 ? "" : `exit ${status}\n`}`;
  }
  return text;
}

const LIST = "list -H -o name,flags,origin,description,snapshots";

test("the host creates, renames, rolls back and destroys the boot environments of its zones", async () => {
  const lines = [
    "create zbe://web/zbe@a",
    "create -e zbe@a -d Second zbe://web/second",
    "create -a -e second zbe://web/third",
    "rename zbe://web/second renamed",
    "rollback zbe://web/zbe@a",
    `${LIST} -z web -z db`,
    "destroy -F zbe://web/zbe@a",
    "destroy -F zbe://web/third",
    "activate zbe://web/zbe",
    "destroy -F zbe://web/third",
    "destroy -F -o zbe://web/renamed",
    `${LIST} -z web`,
  ];
  expect(await transcript(await host(), lines)).toMatchInlineSnapshot(`
    "
    $ create zbe://web/zbe@a
    Created successfully
    $ create -e zbe@a -d Second zbe://web/second
    Created successfully
    $ create -a -e second zbe://web/third
    Created successfully
    $ rename zbe://web/second renamed
    Renamed successfully
    $ rollback zbe://web/zbe@a
    Rolled back successfully
    $ list -H -o name,flags,origin,description,snapshots -z web -z db
    zbe://db/zbe;R;;;
    zbe://web/renamed;;zbe@a;Second;rpool/zones/web/ROOT/renamed@TIME
    zbe://web/third;R;renamed@TIME;;
    zbe://web/zbe;;;;rpool/zones/web/ROOT/zbe@a
    $ destroy -F zbe://web/zbe@a
    beadm: cannot destroy zbe://web/zbe@a: another boot environment came from it
    exit 1
    $ destroy -F zbe://web/third
    beadm: cannot destroy zbe://web/third: the zone boots from it
      Activate another first, or destroy the host's boot environment that it belongs to.
    exit 1
    $ activate zbe://web/zbe
    Activated successfully
    $ destroy -F zbe://web/third
    Destroyed successfully
    $ destroy -F -o zbe://web/renamed
    Destroyed successfully
    $ list -H -o name,flags,origin,description,snapshots -z web
    zbe://web/zbe;R;;;
    "
  `);
});

test("what cannot be done to a zone's boot environment is refused", async () => {
  const lines = [
    "create zbe://web/zbe",
    "create zbe://web/.x",
    "create zbe://mail/x",
    "create -t zbe://web/x",
    "create -e zbe://db/zbe zbe://web/x",
    "create -e zbe@none zbe://web/x",
    "rename zbe://web/zbe zbe://db/x",
    "rename zbe://web/z* x",
    "rollback zbe://web/zbe@none",
    "list zbe://web/none",
    "unmount zbe://web/zbe",
    "set-policy -n noevict zbe://web/zbe",
    "create other",
    "rename zbe://web/zbe-1 x",
    "create -e zbe-1 zbe://web/x",
    "activate zbe://web/zbe-1",
    "list -H -o name,flags,parent_fmri -z web",
  ];
  expect(await transcript(await host(), lines)).toMatchInlineSnapshot(`
    "
    $ create zbe://web/zbe
    beadm: there is a boot environment "zbe://web/zbe" already
    exit 1
    $ create zbe://web/.x
    beadm: ".x" cannot name a boot environment: it starts with "."
      A name has up to 64 letters, digits and the signs _ - . : and does not start with - . or :
    exit 2
    $ create zbe://mail/x
    beadm: there is no zone "mail" with boot environments
    exit 1
    $ create -t zbe://web/x
    beadm: a zone's boot environment cannot be activated for one boot only
    exit 1
    $ create -e zbe://db/zbe zbe://web/x
    beadm: the source must be of the same zone
      \`zoneadm clone\` makes another zone of it.
    exit 1
    $ create -e zbe@none zbe://web/x
    beadm: there is no snapshot "zbe://web/zbe@none"
    exit 1
    $ rename zbe://web/zbe zbe://db/x
    beadm: a boot environment cannot go to another zone
    exit 1
    $ rename zbe://web/z* x
    beadm: "zbe://web/z*" is a pattern, and this takes a name
    exit 1
    $ rollback zbe://web/zbe@none
    beadm: there is no snapshot "zbe://web/zbe@none"
    exit 1
    $ list zbe://web/none
    beadm: there is no boot environment "zbe://web/none"
    exit 1
    $ unmount zbe://web/zbe
    beadm: zbe://web/zbe is not mounted
    exit 1
    $ set-policy -n noevict zbe://web/zbe
    beadm: a zone's boot environment has no policy
    exit 2
    $ create other
    Created successfully
    $ rename zbe://web/zbe-1 x
    beadm: cannot rename zbe://web/zbe-1: it belongs to another boot environment of the host
    exit 1
    $ create -e zbe-1 zbe://web/x
    beadm: cannot clone zbe://web/zbe-1: it belongs to another boot environment of the host
    exit 1
    $ activate zbe://web/zbe-1
    beadm: cannot activate zbe://web/zbe-1: it belongs to another boot environment of the host
    exit 1
    $ list -H -o name,flags,parent_fmri -z web
    zbe://web/zbe;R;be://rpool/first
    zbe://web/zbe-1;R;be://rpool/other
    "
  `);
});

test("a zone sees only its own boot environments, by their plain names", async () => {
  const lines = [
    "create second",
    "rename second third",
    "create third@a",
    LIST,
    "list zbe://db/zbe",
    "create -o compression=zstd x",
    "export third",
    "exec third true",
    "destroy -F third",
    LIST,
  ];
  expect(await transcript(await host(), lines, "web")).toMatchInlineSnapshot(`
    "
    $ create second
    Created successfully
    $ rename second third
    Renamed successfully
    $ create third@a
    Created successfully
    $ list -H -o name,flags,origin,description,snapshots
    third;;zbe@TIME;;rpool/zones/web/ROOT/third@a
    zbe;R;;;rpool/zones/web/ROOT/zbe@TIME
    $ list zbe://db/zbe
    beadm: a zone sees only its own boot environments
    exit 1
    $ create -o compression=zstd x
    beadm: setting properties is for the host's administrator
    exit 1
    $ export third
    beadm: export is for the host's administrator
    exit 1
    $ exec third true
    beadm: exec is for the host's administrator
    exit 1
    $ destroy -F third
    Destroyed successfully
    $ list -H -o name,flags,origin,description,snapshots
    zbe;R;;;
    "
  `);
});

test("a zone's boot environment is mounted, exported, imported and compared", async () => {
  const disk = await host();
  const mountpoint = join(scratch(), "mnt");
  const stream = join(scratch(), "stream");
  const beadm = (...args: string[]) => bin("beadm", ["-r", disk, ...args]);
  await beadm("create", "zbe://web/second");
  await beadm("mount", "zbe://web/second", mountpoint);
  onTestFinished(async () => void (await beadm("unmount", "zbe://web/second")));
  new Tree(mountpoint).write("/note", "mine");
  expect((await beadm("rename", "zbe://web/second", "x")).stderr).toContain("zbe://web/second is mounted on");
  tool("sh", "-c", 'node "$0" -r "$1" export zbe://web/second >"$2"', binPath("beadm"), disk, stream);
  tool("sh", "-c", 'node "$0" -r "$1" import -a -d Copy zbe://db/copy <"$2"', binPath("beadm"), disk, stream);
  expect(await beadm("destroy", "-F", "-f", "zbe://web/second")).toMatchObject({ status: 0 });

  expect((await beadm("diff", "zbe://web/zbe", "zbe://db/copy")).stdout).toBe("Files:\n  +  /note\n");
  expect(JSON.parse((await beadm("list", "--exact", "--json", "zbe://db/copy")).stdout)).toEqual([
    {
      name: "zbe://db/copy",
      fmri: "zbe://db/copy",
      zone: "db",
      pool: "rpool",
      uuid: expect.any(String),
      parentUuid: expect.any(String),
      parentFmri: "be://rpool/first",
      description: "Copy",
      flags: "R",
      running: false,
      default: true,
      once: false,
      bootable: true,
      mountpoint: null,
      space: expect.any(Number),
      policies: ["static"],
      created: expect.any(String),
      origin: null,
      parent: null,
      kernel: null,
      kernelArguments: [],
      properties: {},
      datasets: [expect.objectContaining({ name: "rpool/zones/db/ROOT/copy" })],
      snapshots: [],
    },
  ]);
});

// Real zones under runc. Their host is an image, and their network a namespace of the test's.
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { openSystem } from "../../src/be/system.js";
import { firstBoot } from "../../src/update/first-boot/first-boot.js";
import { bin, binPath, startBin, tool } from "../support/commands.js";
import { processes } from "../support/host.js";
import { outsideOf } from "../support/outside.js";
import { byHand, nativeListing, systemImage, withFiles } from "../support/pools.js";
import { standInHost } from "../support/zones.js";

describe.skipIf(process.geteuid?.() !== 0)("zones, which only root can run", () => {
  let host: Awaited<ReturnType<typeof standInHost>>;
  beforeAll(async () => void (host = await standInHost()));
  afterEach(() => host.haltAll());
  afterAll(() => host.dispose());

  const recordOf = async (zone: string) => {
    const [id] = (await host.adm(zone, "list", "-p")).split(":");
    return JSON.parse(readFileSync(`/run/gharial/zones/${id}/record.json`, "utf8"));
  };
  const bridged = (address: string) => `set ip-type=exclusive; add net; set physical=br0; ${address}; end`;

  test("a zone goes through its states, and comes up whole with an identity of its own", async () => {
    await host.clone("one", "set ip-type=exclusive");
    await host.adm("one", "ready");
    expect(await host.stateOf("one")).toBe("ready");
    await host.boot("one");
    expect(await host.inside("one", "systemctl --failed --no-legend; zonename; hostname")).toBe("one\none");
    expect(await host.must("zoneadm", "list")).toBe("global\none");
    expect(tool("findmnt", "-no", "FSROOT", `${host.folder}/one/root`).trim()).toBe("/zones/one/ROOT/zbe");

    await host.boot("model");
    const identity = "cat /etc/machine-id /etc/ssh/ssh_host_ed25519_key.pub";
    const [own, theirs] = [await host.inside("one", identity), await host.inside("model", identity)];
    expect(new Set([own, theirs].flatMap((text) => text.split("\n"))).size).toBe(4);

    expect(await host.attempt("zlogin", ["one", "cat; echo $0 >&2; exit 7"], "in")).toEqual({
      status: 7,
      stdout: "in",
      stderr: "bash\n",
    });
    await host.inside("one", "useradd visitor");
    expect(await host.must("zlogin", "-l", "visitor", "one", "id -un")).toBe("visitor");
    await host.adm("one", "shutdown");
    expect(await host.stateOf("one")).toBe("installed");
    expect((await host.attempt("zlogin", ["one", "true"])).status).toBe(1);

    await host.adm("one", "boot", "--", "-s");
    await expect
      .poll(async () => (await host.attempt("zlogin", ["one", "systemctl is-active rescue.target"])).stdout)
      .toBe("active\n");
  });

  test("root in a zone is nobody on the host, and has neither its devices nor its kernel", async () => {
    await host.clone("shut");
    await host.boot("shut");
    const { init } = await recordOf("shut");
    expect(statSync(`/proc/${init.pid}`).uid).toBeGreaterThan(65535);
    for (const kind of ["user", "pid", "mnt", "ipc", "uts", "cgroup"]) {
      expect(statSync(`/proc/${init.pid}/ns/${kind}`).ino).not.toBe(statSync(`/proc/self/ns/${kind}`).ino);
    }
    expect(await host.inside("shut", "grep ^Seccomp: /proc/1/status /proc/self/status -h; find /dev -type b")).toMatch(
      /^(Seccomp:\s2\n?){2}$/,
    );
    for (const command of ["mknod /tmp/null c 1 3", "dmesg", "ip link set br0 down"]) {
      expect((await host.attempt("zlogin", ["shut", command])).stderr).toMatch(/not permitted/);
    }
  });

  test("reboot and poweroff work from inside, and the console sees both", async () => {
    await host.clone("cycle");
    const watcher = startBin("zlogin", ["-C", "cycle"], { env: host.env, wrapper: host.network.wrapper, input: null });
    await expect.poll(() => watcher.output.stderr).toContain("Connected");
    await host.boot("cycle");
    await expect.poll(() => watcher.output.stdout).toContain("root@cycle:~#");
    expect((await host.attempt("zlogin", ["-C", "cycle"])).stderr).toContain("somebody else");
    watcher.child.stdin.write("reboot\n");
    await expect.poll(() => watcher.output.stdout).toMatch(/Zone halted.*Zone booting up.*root@cycle:~#/s);
    watcher.child.stdin.write("poweroff\n");
    await expect.poll(() => host.stateOf("cycle")).toBe("installed");
    watcher.child.stdin.write("~.");
    expect((await watcher.done).status).toBe(0);
  });

  test("a login has a terminal, and ends with the escape", async () => {
    await host.boot("model");
    const keys = `sleep 2; echo 'tty; echo $((6*7))'; sleep 1; printf '~.'; sleep 1`;
    const command = `(${keys}) | GHARIAL_POOL=${host.image} script -qec "${process.execPath} ${binPath("zlogin")} model" /dev/null`;
    expect(tool("sh", "-c", command)).toMatch(/\/dev\/pts\/\d+\s+42.*Connection to zone 'model' closed/s);
  });

  test("the state is true after the daemon or the zone is killed", async () => {
    await host.clone("crash");
    await host.boot("crash");
    const { init } = await recordOf("crash");
    process.kill(processes().find(({ pid }) => pid === init.pid).parent, "SIGKILL");
    expect(await host.inside("crash", "echo alive")).toBe("alive");
    process.kill(init.pid, "SIGKILL");
    await expect.poll(() => host.stateOf("crash")).toBe("installed");
    await host.boot("crash");
  });

  test("caps on memory, processes, processors and IPC hold", async () => {
    const caps =
      "add capped-memory; set physical=96M; set swap=96M; set locked=1M; end; add capped-cpu; set ncpus=0.5; end";
    await host.clone("capped", `${caps}; set max-lwps=60; set max-shm-ids=7; set hostid=cafe`);
    await host.boot("capped");
    const eat = (size: string) => host.attempt("zlogin", ["capped", `dd if=/dev/zero of=/dev/null bs=${size} count=1`]);
    expect([(await eat("20M")).status, (await eat("200M")).status]).toEqual([0, 137]);
    expect(await host.inside("capped", "cat /proc/sys/kernel/shmmni; ulimit -l; hostid")).toBe("7\n1024\n0000cafe");
    const forks =
      "perl -e 'my $n; while ($n < 200) { my $p = fork // last; if (!$p) { sleep 1; exit } $n++ } print $n'";
    expect(Number(await host.inside("capped", forks))).toBeLessThan(60);
    const { id } = await recordOf("capped");
    const quota = [`cpu/gharial-zones/${id}/cpu.cfs_quota_us`, `gharial-zones/${id}/cpu.max`].map(
      (path) => `/sys/fs/cgroup/${path}`,
    );
    expect(readFileSync(quota.find(existsSync), "utf8")).toMatch(/^50000\b/);
  });

  test("zones meet on a bridge and over macvlan, and give back what they were lent", async () => {
    host.network.sh(
      "for n in lower given; do ip link add $n type veth peer name $n-port; ip link set $n-port master br0 up; done; ip link set lower up",
    );
    const before = host.network.sh("ip -brief link | cut -d@ -f1 | cut -d' ' -f1 | sort; ip -4 -brief address");
    await host.clone("veth", bridged("set allowed-address=192.0.2.10/24; set defrouter=192.0.2.1"));
    await host.clone(
      "macvlan",
      "set ip-type=exclusive; add anet; set lower-link=lower; set allowed-address=192.0.2.11/24; end",
    );
    await host.clone(
      "given",
      "set ip-type=exclusive; add net; set physical=given; add property (name=ips,value=192.0.2.12/24); end",
    );
    await host.clone("shared", "add net; set physical=br0; set address=192.0.2.13; end");
    for (const zone of ["veth", "macvlan", "given", "shared"]) await host.boot(zone);
    for (const zone of ["veth", "macvlan", "given"])
      expect(await host.inside(zone, "systemctl --failed --no-legend")).toBe("");
    await host.inside(
      "veth",
      "for n in 1 11 12 13; do ping -c1 -W5 192.0.2.$n; done; ip route | grep 'default via 192.0.2.1'",
    );
    expect((await host.attempt("zlogin", ["veth", "ip address add 192.0.2.99/24 dev net0"])).status).not.toBe(0);
    await host.inside("given", "ip address add 192.0.2.99/24 dev given");
    await host.adm("macvlan", "reboot");
    await host.haltAll();
    expect(host.network.sh("ip -brief link | cut -d@ -f1 | cut -d' ' -f1 | sort; ip -4 -brief address")).toBe(before);
  });

  test("a zone behind NAT reaches out and publishes a port, also after the host's rules are flushed", async () => {
    using outside = await outsideOf(host.network);
    await host.clone(
      "natted",
      "set ip-type=exclusive; add anet; set lower-link=nat; end; add port; set host-port=2222; set zone-port=22; end",
    );
    await host.boot("natted");
    await host.inside("natted", `ping -c1 -W5 ${outside.address}`);
    expect(outside.greeting(2222)).toMatch(/^SSH-/);
    host.network.sh("nft flush ruleset");
    await expect.poll(() => outside.greeting(2222)).toMatch(/^SSH-/);
    await host.adm("natted", "halt");
    expect(host.network.sh("nft list ruleset")).toBe("");
  });

  test("folders, datasets and devices are lent as configured", async () => {
    const data = join(host.folder, "data");
    mkdirSync(data);
    const lofs = (dir: string, options: string) =>
      `add fs; set dir=${dir}; set special=${data}; set type=lofs; set options=[${options}]; end`;
    {
      await using system = await openSystem(host.image);
      await system.pool.create("unmounted/spare", { facts: { unmounted: "none" } });
    }
    const datasets = "add dataset; set name=rpool/lent/db; end; add dataset; set name=rpool/unmounted/spare; end";
    const more = `${datasets}; add device; set match=/dev/net/t*; end`;
    await host.clone("lent", `${lofs("/rw", "rw")}; ${lofs("/ro", "ro,nodevices")}; ${more}`);
    await host.boot("lent");
    expect(await host.inside("lent", "echo hi >/rw/note; cat /ro/note; echo kept >/db/row; : <>/dev/net/tun")).toBe(
      "hi",
    );
    expect((await host.attempt("zlogin", ["lent", "mount -o remount,rw,bind /ro && touch /ro/x"])).status).not.toBe(0);
    await host.inside("lent", "echo too >/spare/row");
    expect(readdirSync(data)).toEqual(["note"]);
    await host.adm("lent", "halt");
    await host.adm("lent", "uninstall", "-F");
    expect(await byHand(host.image, "cat lent/db/row unmounted/spare/row; ls zones/lent/ROOT")).toBe("kept\ntoo\n");
  });

  test("beadm inside a zone manages that zone's boot environments alone", async () => {
    await host.clone("own");
    await host.boot("own");
    await host.inside("own", "echo old >/note; beadm create second; echo new >/note; beadm activate second");
    expect(await host.inside("own", "beadm list -H -o name,flags,mountpoint")).toBe("second;R;\nzbe;N;/");
    expect(
      await host.inside("own", "beadm mount second /a >/dev/null; cat /a/note; beadm unmount second >/dev/null; ls /a"),
    ).toBe("old");
    for (const words of [
      "list -z model",
      "destroy -F zbe://model/zbe",
      "-r x list",
      "create -e zbe://model/zbe x",
      "export zbe",
    ]) {
      expect((await host.attempt("zlogin", ["own", `beadm ${words}`])).status, words).not.toBe(0);
    }
    await host.adm("own", "reboot");
    await host.untilUp("own");
    expect(await host.inside("own", "cat /note; echo y | beadm destroy zbe 2>/dev/null")).toBe(
      "old\nDestroyed successfully",
    );
    expect(await host.must("beadm", "list", "-H", "-z", "own")).toMatch(
      /^zbe:\/\/own\/second;be:\/\/rpool\/first;NR;\S+own\/root;\d+;\d+$/,
    );
  });

  test("a zone is detached, carried to another host and attached", async () => {
    await host.clone("mover");
    await host.must("beadm", "create", "zbe://mover/spare");
    await host.must("beadm", "exec", "zbe://mover/zbe", "--", "sh", "-c", "echo mine >/note; chown 33:44 /note");
    const uuid = (await host.adm("mover", "list", "-p")).split(":")[4];
    const description = await host.adm("mover", "detach", "-n");
    await host.adm("mover", "detach");
    expect(await host.stateOf("mover")).toBe("configured");
    expect((await host.attempt("zoneadm", ["-z", "mover", "install"])).stderr).toContain("holds a detached zone");
    expect(await host.must("beadm", "list", "-H", "-o", "name,flags", "-z", "mover")).toBe("zbe://mover/spare;O");
    await host.must("beadm", "destroy", "-F", "-O");

    const status = (version: string) => ({
      "etc/os-release": "VERSION_CODENAME=trixie\n",
      "var/lib/dpkg/status": `Package: bash\nStatus: install ok installed\nVersion: ${version}\n`,
    });
    const there = join(host.folder, "there");
    tool("mv", join(host.folder, "mover"), there);
    const env = { GHARIAL_POOL: await systemImage({ files: status("99") }) };
    expect((await bin("zoneadm", ["attach", "-n", "-"], { env, input: description })).stderr).toMatch(
      /behind this host: bash/,
    );
    expect((await bin("zonecfg", ["-z", "moved", `create -a ${there}`], { env })).status).toBe(0);
    expect(await bin("zoneadm", ["-z", "moved", "attach"], { env })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("-u"),
    });
    expect((await bin("zoneadm", ["-z", "moved", "attach", "-F"], { env })).status).toBe(0);
    expect((await bin("zoneadm", ["-u", uuid, "list"], { env })).stdout).toBe("moved\n");
    expect(await byHand(env.GHARIAL_POOL, "cd zones/moved/ROOT/zbe; cat note; stat -c %u:%g note")).toBe(
      "mine\n33:44\n",
    );
    expect(readdirSync(there)).toEqual([]);
  });

  test("links in a zone lead the host's commands nowhere", async () => {
    const canary = join(host.folder, "canary");
    mkdirSync(canary);
    writeFileSync(join(canary, "ssh_host_rsa_key"), "alive");
    await host.clone("sly");
    await withFiles(host.image, "zones/sly/ROOT/zbe", (root) => {
      tool("rm", "-r", `${root}/etc/ssh`, `${root}/etc/hosts`);
      symlinkSync(canary, `${root}/etc/ssh`);
      tool("mkfifo", `${root}/etc/hosts`);
    });
    await host.configure("heir");
    await host.adm("heir", "clone", "-m", "copy", "sly");
    await host.adm("heir", "move", join(host.folder, "elsewhere"));
    for (const zone of ["heir", "sly"]) await host.adm(zone, "uninstall", "-F");
    expect(readdirSync(canary)).toEqual(["ssh_host_rsa_key"]);
  });

  test("an install that is killed leaves the zone incomplete, which uninstall clears", async () => {
    await host.configure("half");
    const { child, output, done } = startBin("zoneadm", ["-z", "half", "install"], { env: host.env });
    await expect.poll(() => output.stderr).toMatch(/Unpacking|Installing software/);
    child.kill("SIGKILL");
    await done;
    expect(await host.stateOf("half")).toBe("incomplete");
    expect((await host.attempt("zoneadm", ["-z", "half", "uninstall"])).stderr).toContain("-F");
    await host.adm("half", "uninstall", "-F");
    expect((await nativeListing(host.image)).datasets.filter((name) => name.includes("half"))).toEqual([]);
  });

  test("the host and its zones update as one, carry later writes over, and roll back together", async () => {
    for (const { name, state } of JSON.parse(await host.must("zoneadm", "list", "-i", "--json"))) {
      if (state === "installed" && name !== "model") await host.adm(name, "uninstall", "-F");
    }
    await host.clone("web");
    const before = await nativeListing(host.image);
    const update = (script: string) => host.attempt("gharial", ["update", "--zones", "--", "sh", "-c", script]);
    const failed = await update('echo 2 >/version; [ "$(cat /proc/sys/kernel/hostname)" != web ]');
    expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining("the zone web cannot be updated") });
    expect(await nativeListing(host.image)).toEqual(before);

    expect(await update("echo 2 >/version")).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("In the zone web"),
    });
    await host.boot("web");
    await host.inside("web", "test ! -e /version; echo late >/srv/note");
    await host.adm("web", "shutdown");
    await host.clone("newcomer");
    {
      await using system = await openSystem(host.image);
      await firstBoot(system, { name: "first-1", isTrial: true });
    }
    await host.must("beadm", "activate", "first-1");
    await host.boot("web");
    await host.boot("newcomer");
    expect(await host.inside("web", "cat /version /srv/note; beadm list -H -o name,flags")).toBe(
      "2\nlate\nzbe;!R\nzbe-1;NR",
    );
    expect(await host.must("beadm", "list", "-H", "-Z", "first-1")).toMatch(/^first-1;zbe:\/\/web\/zbe-1;NR;/m);

    await host.must("beadm", "activate", "first");
    expect((await host.attempt("beadm", ["destroy", "-F", "first-1"])).stderr).toContain("is mounted on");
    await host.haltAll();
    await host.boot("web");
    await host.inside("web", "test ! -e /version");
    await host.must("beadm", "destroy", "-F", "first-1");
    expect((await nativeListing(host.image)).datasets.filter((name) => /zbe-1/.test(name))).toEqual([]);
  });
});

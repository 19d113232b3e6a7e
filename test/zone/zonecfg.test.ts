import { chmodSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeEach, describe, expect, test } from "vitest";
import { GharialError } from "../../src/base/errors.js";
import { formatExport, formatItem } from "../../src/zone/config/format.js";
import { configFromScript } from "../../src/zone/configure.js";
import { readBootOptions } from "../../src/zone/runtime/boot-options.js";
import { limitsOf } from "../../src/zone/runtime/limits.js";
import { privilegesOf } from "../../src/zone/runtime/privileges.js";
import { bin, binPath, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { systemImage } from "../support/pools.js";

const EVERYTHING = `create -b
set zonepath=/zones/%{zonename}
set brand=lipkg
set autoboot=true
set autoshutdown=halt
set bootargs="-m verbose"
set limitpriv=default,-proc_chroot,dtrace_user
set scheduling-class=FSS
set ip-type=exclusive
set hostid=c0ffee
set fs-allowed=fuse,ufs
set max-lwps=500
set max-shm-memory=1G
add inherit-pkg-dir
set dir=/usr
end
add fs
set dir=/data
set special=/srv
set type=lofs
add options ro
add options nodevices
end
add net
set allowed-address=192.0.2.7/24
set physical=web0
set global-nic=auto
add property (name=mtu,value=1400)
end
add device
set match=/dev/tty[S]*
end
add dataset
set name=rpool/data/web
end
add dedicated-cpu
set ncpus=1-2
set importance=2
end
add capped-memory
set physical=512m
set swap=1G
end
add rctl
set name=zone.max-lwps
add value (priv=privileged,limit=300,action=deny)
end
add rctl
set name=zone.max-lofi
add value (priv=privileged,limit=3,action=deny)
end
add attr
set name=comment
set type=string
set value="a \\"b\\"; c=d # e"
end
add admin
set user=ops
set auths=login,manage
end
add security-flags
set default=aslr
end
`;

function standInRoot() {
  const root = scratch();
  const zonecfg = (args: string[], input?: string | Buffer, zone = "web") =>
    bin("zonecfg", ["-R", root, "-z", zone, ...args], { input });
  return { root, zonecfg, exported: async () => (await zonecfg(["export"])).stdout };
}

describe("zonecfg", () => {
  test("exports what it was given, and shows it as Solaris does", async () => {
    const { zonecfg, exported } = standInRoot();
    expect(await zonecfg([], EVERYTHING)).toEqual({ status: 0, stdout: "", stderr: "" });
    expect(await exported()).toBe(EVERYTHING.replace("=/dev/tty[S]*", '="/dev/tty[S]*"'));
    expect((await zonecfg(["info fs dir=/data; info max-lwps; info pool"])).stdout).toBe(
      "fs:\n\tdir: /data\n\tspecial: /srv\n\traw not specified\n\ttype: lofs\n\toptions: [ro,nodevices]\n[max-lwps: 500]\npool: \n",
    );
  });

  test.each([
    ["a byte-order mark and CRLF", Buffer.from(`\ufeff${EVERYTHING.replaceAll("\n", "\r\n")}`)],
    ["UTF-16", Buffer.from(`\ufeff${EVERYTHING}`, "utf16le")],
    ["a Latin-1 comment", Buffer.from(`# Gr\xfc\xdfe\n${EVERYTHING}`, "latin1")],
    [
      "keywords in capitals",
      Buffer.from(EVERYTHING.replace(/^(set|add) [\w-]+|^end|=true/gm, (word) => word.toUpperCase())),
    ],
  ])("reads a file with %s like a clean one", async (_, bytes) => {
    const [clean, saved] = [standInRoot(), standInRoot()];
    await Promise.all([clean.zonecfg([], EVERYTHING), saved.zonecfg(["-f", "-"], bytes)]);
    expect(await saved.exported()).toBe(await clean.exported());
  });

  test.each([
    ['set bootargs="open', /:4:14: syntax error: this quotation is not closed/],
    ["set bootargs=a b", /:4: syntax error: the usage is: set PROPERTY=VALUE/],
    ["sett autoboot=true", /:4: .*no command "sett"\n {2}Did you mean "set"/],
    ["set autobot=true", /:4: .*Did you mean "autoboot"/s],
    ["add net; set address=192.0.2.1; end", /:4: the net resource needs physical/],
    ["add net; set physical=eth0; end", /:4: net eth0 needs an address with shared IP/],
    ["add fs", /:4: the fs resource is still open/],
    ["remove inherit-pkg-dir dir=/lib", /:4: the zone has no such inherit-pkg-dir/],
    ["set cpu-shares=2; add dedicated-cpu; set ncpus=1; end", /excludes cpu-shares/],
  ])("names the line of `%s`, and stores nothing, even after a commit", async (line, message) => {
    const { root, zonecfg } = standInRoot();
    const { status, stderr } = await zonecfg([], `create\nset zonepath=/zones/web\ncommit\n${line}\n`);
    expect([status, stderr, readdirSync(root)]).toEqual([1, expect.stringMatching(message), []]);
  });

  test("selects, removes, reverts, renames, copies and deletes", async () => {
    const { root, zonecfg } = standInRoot();
    await zonecfg([], EVERYTHING);
    const edits =
      "select fs dir=/data; remove options ro; end; remove -F rctl; clear hostid; commit; set brand=lx; revert -F";
    expect((await zonecfg([`${edits}; set zonename=shop`])).status).toBe(0);
    const { stdout } = await zonecfg(["create -t shop; export"], undefined, "copy");
    expect(stdout).toMatch(/brand=lipkg.*type=lofs\nadd options nodevices/s);
    expect(stdout).not.toMatch(/rctl|hostid/);
    expect(await zonecfg(["delete"], "y\n", "copy")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("-F"),
    });
    expect((await zonecfg(["delete -F"], undefined, "copy")).status).toBe(0);
    expect(readdirSync(join(root, "etc/zones"))).toEqual(["shop.json"]);
    expect((await bin("zoneadm", ["-R", root, "list", "-cp"])).stdout).toBe(
      "0:global:running:/::debian:shared\n-:shop:configured:/zones/shop::lipkg:excl\n",
    );
  });

  test("in a dialogue, a mistake ends only its line", () => {
    const root = scratch();
    const keys = ["create", "set nonsense=1", "add net", "cancel", "set zonepath=/z/a", "exit"].join("\\n");
    const command = `${process.execPath} ${binPath("zonecfg")} -R ${root} -z a`;
    const screen = tool("sh", "-c", `printf '${keys}\\n' | script -qec '${command}' /dev/null`);
    expect(screen).toMatch(/no property "nonsense".*zonecfg:a:net> /s);
    expect(JSON.parse(readFileSync(join(root, "etc/zones/a.json"), "utf8")).properties).toEqual({ zonepath: "/z/a" });
  });

  test("any text is a value that comes back the same, and any script ends in a zone or a clear error", async () => {
    const roundTrip = fc.asyncProperty(fc.string({ unit: fc.constantFrom(...'ab \t"\\;=#[](),é') }), async (value) => {
      const [plain, inner] = [formatItem(value), formatItem(value, true)];
      const script = `create; set zonepath=/z; add fs; set dir=/d; set type=t; set special=${plain}; set options=[${inner},x]; end`;
      const config = await configFromScript("z", script, "f");
      expect(config.resources[0].properties).toMatchObject({ special: value, options: [value, "x"] });
      expect(await configFromScript("z", formatExport(config).join("\n"), "f")).toMatchObject({
        resources: config.resources,
      });
    });
    await fc.assert(roundTrip, { seed: 9, numRuns: 300 });
    const words = fc.constantFrom(
      ...EVERYTHING.split(/(\s|=)/),
      ...'[](),;"',
      "constructor",
      "__proto__",
      "select",
      "remove",
      "info",
    );
    const anyScript = fc.asyncProperty(fc.array(words, { maxLength: 30 }), async (parts) => {
      await configFromScript("z", `create; set zonepath=/z;${parts.join("")}`, "f").catch((error) =>
        expect(error).toBeInstanceOf(GharialError),
      );
    });
    await fc.assert(anyScript, { seed: 9, numRuns: 1000 });
  });
});

describe("what a configuration means on Linux", () => {
  test("the lower of two limits holds", async () => {
    expect(limitsOf(await configFromScript("web", EVERYTHING, "f"))).toMatchObject({
      resources: { memory: { limit: 2 ** 29, swap: 2 ** 30 }, pids: { limit: 300 } },
      sysctls: { shmmax: String(2 ** 30) },
      dedicated: [1, 2],
    });
  });

  test("one share weighs as much as one of the host's slices, with either kind of cgroups", async () => {
    const config = await configFromScript("web", "create; set zonepath=/zones/web; set cpu-shares=2", "f");
    expect(limitsOf(config, false).resources.cpu).toEqual({ shares: 2048 });
    expect(limitsOf(config, true).resources).toMatchObject({ cpu: {}, unified: { "cpu.weight": "200" } });
  });

  test("privileges are capabilities, and boot options are systemd's", () => {
    expect(privilegesOf("default,-proc_chroot", true).capabilities).not.toContain("CAP_SYS_CHROOT");
    expect(privilegesOf("basic,net_privaddr,sys_time", true)).toEqual({
      capabilities: ["CAP_NET_BIND_SERVICE"],
      inert: ["sys_time"],
    });
    expect(readBootOptions(["-m verbose,milestone=none -i /bin/sh"])).toEqual({
      init: "/bin/sh",
      arguments: ["systemd.show_status=true", "systemd.unit=emergency.target"],
    });
  });
});

describe("zoneadm verify", () => {
  beforeEach(skipUnlessRoot);
  const verify = async (script: string) => {
    const env = { GHARIAL_POOL: await systemImage() };
    expect((await bin("zonecfg", ["-z", "web"], { env, input: script })).stderr).toBe("");
    return { env, ...(await bin("zoneadm", ["-z", "web", "verify"], { env })) };
  };

  test("names what has no effect, and refuses a brand that needs another kernel", async () => {
    const { status, stderr } = await verify(`${EVERYTHING}remove net; set brand=bhyve`);
    const named = [
      "scheduling-class",
      "inherit-pkg-dir",
      "admin",
      "security-flags",
      "importance",
      "dtrace_user",
      "zone.max-lofi",
      "ufs",
    ];
    for (const name of named) expect(stderr).toContain(`${name} has no effect`);
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining("zoneadm: zone 'web': the brand bhyve needs another kernel"),
    ]);
  });

  test.each([
    ["is a symbolic link", (path) => symlinkSync(scratch(), path)],
    ["have the mode 700", (path) => mkdirSync(path, 0o755)],
    ["writable by its group or others", (path) => chmodSync(join(path, ".."), 0o777)],
    ["is not empty", (path) => (mkdirSync(path, 0o700), writeFileSync(join(path, "mine"), ""))],
  ])("refuses a zonepath, and so does install: %s", async (message, prepare) => {
    const zonepath = join(scratch(), "web");
    prepare(zonepath);
    const { env, ...verified } = await verify(`create; set zonepath=${zonepath}`);
    for (const outcome of [verified, await bin("zoneadm", ["-z", "web", "install"], { env })]) {
      expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    }
  });

  test("refuses a zonepath inside an installed zone's", async () => {
    const outer = join(scratch(), "outer");
    mkdirSync(join(outer, "root"), { recursive: true, mode: 0o700 });
    const { env } = await verify(`create; set zonepath=${outer}/root/inner`);
    await bin("zonecfg", ["-z", "outer", `create; set zonepath=${outer}`], { env });
    expect((await bin("zoneadm", ["-z", "outer", "attach", "-F"], { env })).stderr).toBe("");
    expect((await bin("zoneadm", ["-z", "web", "verify"], { env })).stderr).toContain("overlaps that of outer");
    expect((await bin("zonecfg", ["-z", "outer", "set zonepath=/other"], { env })).stderr).toContain("not allowed");
  });
});

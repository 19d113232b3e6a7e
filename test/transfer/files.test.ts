import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { Readable } from "node:stream";
import fc from "fast-check";
import { pack } from "tar-stream";
import { beforeEach, describe, expect, test } from "vitest";
import { ByteReader } from "../../src/archive/bytes.js";
import { readCpio } from "../../src/archive/cpio-reader.js";
import { readTar } from "../../src/archive/tar.js";
import { skipUnlessRoot } from "../support/commands.js";
import { serveFolder } from "../support/http.js";
import { failureOf, workshop } from "./support.js";

beforeEach(skipUnlessRoot);

const PLAIN_TREE = `mkdir -p src/a/b src/shared; cd src
  echo one > a/file; chown 1234:567 a/file; chmod 6751 a/file
  for n in $(seq 100); do ln a/file a/link$n; done
  : > empty; ln empty empty2; head -c 700000 /dev/urandom > a/b/big
  ln -s /etc/passwd absolute; ln -s ../a a/up; chown -h 12:13 a/up
  mkfifo pipe; mknod null c 1 3; echo x > "$(printf 'caf\\351 \\n')"; chmod 1770 shared; chown 7:8 shared`;
const RICH_TREE = `${PLAIN_TREE}
  echo long > a/b/$(printf 'n%.0s' $(seq 200)); ln -s $(printf 't%.0s' $(seq 200)) far
  for n in $(seq 40); do echo data | dd of=sparse bs=1M seek=$n status=none; done; truncate -s 64M sparse`;
const ATTRIBUTES = `echo > capable; chown 5:3000000 capable; setcap cap_net_raw=p capable
  setfattr -n user.binary -v 0x000aff3d a/b/big; setfattr -n trusted.t -v 1 a/b
  setfacl -m u:4321:r,g:daemon:rw a/b/big; setfacl -d -m u:4321:rwx shared`;

/** All that can be said of a tree, by tools that are not ours. */
const portrait = (tree: string) => `cd ${tree}; export LC_ALL=C
  find . -mindepth 1 -printf '%p %y %m %U:%G %n %l\\n' | sort; find . -type f -printf '%p %Ts\\n' | sort; stat -c %t:%T null
  find . -type f -print0 | sort -z | xargs -0 cksum; find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex`;

const sha256 = (path: string) => createHash("sha256").update(readFileSync(path)).digest("hex");

describe("all metadata survives", () => {
  test.each([
    ["a folder", `${RICH_TREE}; ${ATTRIBUTES}`, ""],
    ["a folder, over a file that is there", `echo old >root/empty; ${RICH_TREE}; ${ATTRIBUTES}`, ""],
    ["pax, plain", `${RICH_TREE}; ${ATTRIBUTES}`, "tar -c --format=pax --sparse --xattrs --xattrs-include='*' ."],
    ["pax", `${RICH_TREE}; ${ATTRIBUTES}`, "tar -c --format=pax --sparse --xattrs --xattrs-include='*' . | gzip"],
    [
      "pax with ACLs as text",
      `${RICH_TREE}; ${ATTRIBUTES}`,
      "tar -c --sparse --sparse-version=0.0 --acls --xattrs --xattrs-exclude='system.*' . | zstd",
    ],
    ["GNU's format", RICH_TREE, "tar -c --format=gnu --sparse ."],
    ["ustar", PLAIN_TREE, "tar -c --format=ustar . | xz -0"],
    ["cpio newc", PLAIN_TREE, "find . -depth -print0 | cpio -0o -H newc | bzip2 -1"],
    ["cpio crc", PLAIN_TREE, "find . -print0 | cpio -0o -H crc"],
    ["cpio odc", PLAIN_TREE, "find . -print0 | cpio -0o --renumber-inodes -H odc | gzip -1"],
    ["cpio bin", PLAIN_TREE, "find . -print0 | cpio -0o --renumber-inodes -H bin | zstd"],
  ])("%s", async (_, tree, packing) => {
    const { sh, install, messages } = await workshop();
    sh(`${tree}; ${packing ? `${packing} > ../archive` : ""}`);
    await install(packing ? { type: "archive", source: "archive" } : { type: "cpio", source: "src" });
    expect(sh(portrait("root"))).toBe(sh(portrait("src")));
    expect(Number.parseInt(sh("du -sk root"), 10)).toBeLessThan(2000);
    expect(messages.at(-1)).toMatch(/: [\d.]+ KiB of [\d.]+ .iB$/);
  });
});

test.each([
  { type: "cpio", source: "src" },
  { type: "archive", source: "src.tar" },
  { type: "archive", source: "src.cpio" },
])("100 links to a file count once in the size of $source", async (software) => {
  const { sh, plan } = await workshop();
  sh(`mkdir src; cd src; head -c 1M /dev/urandom >a; for n in $(seq 100); do ln a $n; done
    tar -cf ../src.tar .; find . | cpio -o -H newc >../src.cpio`);
  expect(Math.round((await plan(software)).installedSize / 2 ** 20)).toBe(1);
});

describe("a folder", () => {
  test("that was a boot environment leaves its pool's tags behind", async () => {
    const { sh, install } = await workshop();
    sh("mkdir -p src/a; setfattr -n trusted.gharial -v tag src src/a; setfattr -n trusted.other -v 1 src/a");
    await install({ type: "cpio", source: "src" });
    expect(sh("getfattr -m trusted root/a | grep ^trusted")).toBe("trusted.other\n");
  });

  test("takes lists to include, skip and remove", async () => {
    const { sh, install } = await workshop();
    sh(
      `mkdir -p src/{a/skipped,b/c} root/opt/old; touch src/{a/1,a/2.bak,a/skipped/3,b/c/4,b/5,6} root/opt/old/7; chmod 750 src/b`,
    );
    const lists = { include: ["a", "a/1", "/b/c/4"], skip: ["a/skipped/", "*.bak"], remove: ["old", "absent"] };
    await install({ type: "cpio", source: "src", destination: "/opt", ...lists });
    expect(sh("cd root/opt; find . -mindepth 1 | sort | xargs; stat -c %a b")).toBe(
      "./a ./a/1 ./b ./b/c ./b/c/4\n750\n",
    );
  });

  test("leaves existing folders as they are, and gives root what its author owns", async () => {
    const { sh, install } = await workshop();
    sh(
      "mkdir -p src/tmp root/tmp; chmod 1777 root/tmp; touch src/tmp/{a,b}; chown -R 1000:1000 src; chown 33:33 src/tmp/b; chmod 700 src",
    );
    await install({ type: "cpio", source: "src" });
    expect(sh("cd root; stat -c '%a %u:%g' . tmp tmp/a tmp/b | xargs")).toBe("755 0:0 1777 0:0 644 0:0 644 33:33\n");
  });

  test("follows the target's links inside the target, to copy and to remove", async () => {
    const { sh, install, folder } = await workshop();
    sh(
      "mkdir -p canary src/{out,up}; touch canary/kept src/{out,up}/new; ln -s $PWD/canary root/out; ln -s ../../.. root/up",
    );
    await install({ type: "cpio", source: "src", remove: ["out/kept"] });
    expect(sh(`ls canary; ls root${folder}/canary root/new | xargs`)).toBe(
      `kept\nroot/new root${folder}/canary: new\n`,
    );
  });

  test("removes nothing across a mount point", async () => {
    const { sh, install, system } = await workshop();
    sh("mkdir -p root/a/mounted");
    await system.namespace.mount({ source: "none", type: "tmpfs" }, join(system.root, "a/mounted"));
    await system.namespace.run("touch", [join(system.root, "a/mounted/kept")]);
    expect(await failureOf(install({ type: "cpio", remove: ["a"] }))).toContain("different device");
    await system.namespace.run("test", ["-e", join(system.root, "a/mounted/kept")]);
  });

  test("with a missing path is refused when planned, and each list is an input of the step", async () => {
    const { sh, plan } = await workshop();
    sh("mkdir -p src/a");
    expect(await failureOf(plan({ type: "cpio", source: "src", include: ["b"] }))).toMatch(/there is no .*src\/b/);
    const inputs = new Set();
    for (const list of [{}, { include: ["a"] }, { skip: ["a"] }, { remove: ["a"] }]) {
      inputs.add(JSON.stringify((await plan({ type: "cpio", source: "src", ...list })).inputs));
    }
    expect(inputs.size).toBe(4);
  });

  test("reports a full disk", async () => {
    const { sh, install, system } = await workshop();
    sh("mkdir src; head -c 20M /dev/zero > src/big");
    await system.namespace.mount({ source: "none", type: "tmpfs", options: ["size=1m"] }, system.root);
    expect(await failureOf(install({ type: "cpio", source: "src" }))).toMatch(/cp failed.*big/s);
  });
});

test.each(["cpio", "archive"])("a transfer of type %s leaves folders that exist as they are", async (type) => {
  const { sh, install } = await workshop();
  sh(
    "mkdir -p src/tmp/new root/tmp; chmod 1777 root/tmp; chmod -R 750 src; chown -R 0:7 src; tar -C src -cf archive .",
  );
  const source = type === "cpio" ? "src" : "archive";
  for (const destination of ["/", "/opt/fresh"]) await install({ type, source, destination });
  expect(sh("cd root; stat -c '%a %g' . tmp tmp/new opt opt/fresh | xargs")).toBe("755 0 1777 0 750 7 755 0 750 7\n");
});

test.each(["cpio", "archive"])("a transfer of type %s can be cancelled", async (type) => {
  const { sh, install, folder } = await workshop();
  sh("mkdir src; head -c 100M /dev/zero > src/big; tar -C src -c . | zstd -1 > archive");
  const controller = new AbortController();
  const context = { signal: controller.signal, progress: () => controller.abort(new Error("cancelled")) };
  expect(await failureOf(install({ type, source: type === "cpio" ? "src" : "archive" }, context))).toBe("cancelled");
  expect(Number.parseInt(sh("du -sm root"), 10)).toBeLessThan(50);
  expect(sh(`ls -l /proc/[0-9]*/fd 2>/dev/null | grep -c '${folder}/[ars]' || true`)).toBe("0\n");
});

test("a compressed archive may end in much padding, but its decompressor may not fail between two files", async () => {
  const { sh, install, plan, system } = await workshop();
  sh(`mkdir src; echo one >src/a; echo two >src/b; tar -C src -cf plain a b
    head -c 5M /dev/zero | cat plain - | zstd >archive; head -c 1024 plain | zstd >cut; echo junk >>cut`);
  await install({ type: "archive", source: "archive", destination: "/whole" });
  expect(sh("cat root/whole/*")).toBe("one\ntwo\n");

  const planned = await plan({ type: "archive", source: "archive" });
  sh("cp cut archive");
  expect(await failureOf(planned.install(system, { progress: () => undefined }))).toContain("zstd");
});

describe("an archive is refused when it is planned", () => {
  test.each([
    ['has ".."', [{ name: "a/../../b" }]],
    ["is absolute", [{ name: "/b" }]],
    ["its link to ../b", [{ name: "a", type: "link", linkname: "../b" }]],
    ["goes through a", [{ name: "a", type: "symlink", linkname: "/" }, { name: "./a/b" }]],
    [
      "goes through b",
      [{ name: "a", type: "symlink", linkname: ".." }, { name: "b", type: "link", linkname: "a" }, { name: "b/c" }],
    ],
    ["unified archive", [{ name: "archive.ovf" }]],
  ])("if an entry: %s", async (message, headers) => {
    const { plan, folder } = await workshop();
    const archive = pack();
    for (const header of headers) archive.entry(header, "");
    archive.finalize();
    writeFileSync(join(folder, "archive"), Buffer.concat(await Readable.from(archive).toArray()));
    expect(await failureOf(plan({ type: "archive", source: "archive" }))).toContain(message);
  });

  test.each([
    ["cut short", "tar -c src | head -c 50000"],
    ["cut short", "find src | cpio -o -H newc | head -c 50000"],
    ["compression is damaged", "tar -cz src | head -c -4"],
    ["compression is damaged", "tar -c src | zstd | head -c -2"],
    ["neither a tar nor a cpio", "echo '<html>'"],
    ['has ".."', "cd src; echo ../src/a | cpio -o -H newc"],
  ])("if it is %s (%s)", async (message, packing) => {
    const { plan, sh } = await workshop();
    sh(`mkdir src; head -c 100000 /dev/urandom > src/a; (${packing}) > archive`);
    expect(await failureOf(plan({ type: "archive", source: "archive" }))).toContain(message);
  });

  test("if its checksum is another", async () => {
    const { plan, sh, folder } = await workshop();
    sh("tar -cf archive root");
    const failure = await failureOf(plan({ type: "archive", source: "archive", sha256: "0".repeat(64) }));
    expect(failure).toContain(`has the SHA-256 ${sha256(join(folder, "archive"))}`);
  });

  test("whatever the damage, and never with a crash", async () => {
    const { sh, folder } = await workshop();
    sh("mkdir src; echo a > src/a; ln -s a src/b; tar -b1 --format=pax -cf tar src; find src | cpio -o -H newc > cpio");
    const readers = { tar: readTar, cpio: readCpio };
    await fc.assert(
      fc.asyncProperty(fc.constantFrom("tar", "cpio"), fc.nat(), fc.nat(255), async (format, at, byte) => {
        const bytes = readFileSync(join(folder, format));
        bytes[at % bytes.length] = byte;
        await Readable.from(readers[format](ByteReader.ofStream(Readable.from([bytes]))))
          .toArray()
          .catch((error) => expect(error.code).toBe("bad-archive"));
      }),
      { seed: 1, numRuns: 1000 },
    );
  });
});

describe("a download", () => {
  async function published() {
    const shop = await workshop();
    shop.sh("mkdir src; head -c 300000 /dev/urandom > src/a; tar -C src -czf a.tgz .");
    return { ...shop, software: { type: "archive", sha256: sha256(join(shop.folder, "a.tgz")) } };
  }

  test("needs a checksum, is checked against it, and is fetched once", async () => {
    const { sh, install, folder, software } = await published();
    using server = await serveFolder(folder, { login: "me:canary" });
    const source = `http://me:canary@${server.address}/a.tgz`;
    expect(await failureOf(install({ type: "archive", source }))).toContain("needs its checksum");
    expect(await failureOf(install({ ...software, source: `${source}x` }))).toContain("status 404");
    expect(await failureOf(install({ ...software, source, sha256: "0".repeat(64) }))).toContain("has the SHA-256");
    expect(sh("find root cache -type f")).toBe("");
    const transfer = await install({ ...software, source });
    sh("cmp src/a root/a");
    expect(JSON.stringify(transfer)).not.toContain("canary");
    server.requests.length = 0;
    expect((await install({ ...software, source })).inputs).toEqual(transfer.inputs);
    expect(server.requests).toEqual([]);
  });

  test("goes through the manifest's proxy", async () => {
    const { plan, folder, software } = await published();
    using proxy = await serveFolder(folder);
    await plan({ ...software, source: "http://files.invalid/a.tgz" }, { proxy: `http://${proxy.address}` });
    expect(proxy.requests).toEqual(["http://files.invalid/a.tgz"]);
  });

  test("follows a redirection, and goes on where a broken connection left it", async () => {
    const { sh, install, folder, software } = await published();
    const content = readFileSync(join(folder, "a.tgz"));
    const starts: number[] = [];
    const server = createServer(({ url, headers }, response) => {
      if (url === "/moved") return response.writeHead(302, { location: "/a" }).end();
      const start = Number(/\d+/.exec(headers.range ?? "0")[0]);
      starts.push(start);
      response.writeHead(start > 0 ? 206 : 200, { "content-length": content.length - start });
      if (start > 0) response.end(content.subarray(start));
      else response.write(content.subarray(0, 200_000), () => setTimeout(() => response.destroy(), 300));
    });
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    using _server = { [Symbol.dispose]: () => server.close().closeAllConnections() };
    await install({ ...software, source: `http://127.0.0.1:${server.address().port}/moved` });
    sh("cmp src/a root/a");
    expect(starts.at(-1)).toBeGreaterThan(0);
  });
});

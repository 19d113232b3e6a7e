import { readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { listen } from "../src/base/http-server.js";
import { run } from "../src/base/run.js";
import { type Benchmark, ourCommand, time } from "./measure.js";
import { STANDARD_PACKAGES } from "./standard-load.js";

/** The next release of OpenSSL's libraries, as a fix would make it: one of them and the version differ. */
const MAKE_RELEASE = `cd "$0"; mkdir -p deb/DEBIAN; db=image/var/lib/dpkg
  sed -n 's|^/||p' $db/info/libssl3t64:amd64.list | grep -v '^\\.$' | tar -C image --no-recursion -cf - -T - | tar -C deb -xf -
  dpkg-query --admindir=$db -s libssl3t64 | sed '/^Status:/d; s/^Version: .*/&+fix1/' >deb/DEBIAN/control
  cp $db/info/libssl3t64:amd64.triggers deb/DEBIAN/triggers
  echo fixed >>deb/usr/lib/x86_64-linux-gnu/libssl.so.3
  dpkg-deb -Zxz --build deb release.deb`;

const HASH_FILES = 'cd "$0"; find . -path ./var/pkg -prune -o -type f -exec sha256sum {} +';

export const measure: Benchmark = async (folder) => {
  const at = (name: string): string => join(folder, name);
  const publish = (debs: readonly string[]): void => {
    const software = [{ type: "deb", install: STANDARD_PACKAGES, debs }];
    writeFileSync(at("site.yaml"), JSON.stringify({ name: "site", software, outputs: ["repository"] }));
    time(ourCommand("gharial", "build", at("site.yaml"), "--out", at("out")), { SOURCE_DATE_EPOCH: "1790000000" });
    time(ourCommand("pkgrepo", "export-static", "-s", at("out/repo"), at("www")));
  };
  const sent = { payloads: 0, metadata: 0 };
  const server = createServer(({ url = "" }, response) => {
    const file = at(`www${decodeURIComponent(url).replace(/\/$/, "/index.html")}`);
    const content = statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file) : undefined;
    sent[url.includes("/file/") ? "payloads" : "metadata"] += content?.length ?? 0;
    response.writeHead(content ? 200 : 404).end(content);
  });
  using listening = await listen(server, "127.0.0.1", 0);
  const pkg = (...args: string[]): Promise<unknown> => run(process.execPath, ourCommand("pkg", ...args).slice(1));
  const hashes = (): string[] =>
    time(["sh", "-c", HASH_FILES, at("image")])
      .stdout.trim()
      .split("\n");

  publish([]);
  await pkg("image-create", "-F", "-p", `site=http://127.0.0.1:${listening.port}`, at("image"));
  await pkg("-R", at("image"), "install", "entire");
  const before = new Set(hashes());
  time(["sh", "-ec", MAKE_RELEASE, folder]);
  publish(["release.deb"]);
  sent.payloads = sent.metadata = 0;
  await pkg("-R", at("image"), "update");

  const changed = hashes().flatMap((line) => (before.has(line) ? [] : line.slice(line.indexOf("./"))));
  const compressed = changed.reduce((sum, path) => sum + gzipSync(readFileSync(join(at("image"), path))).length, 0);
  const ours = [sent.payloads];
  return [
    {
      work: "Files fetched for one library",
      peer: "those that changed, with gzip",
      unit: "bytes",
      target: 1.1,
      ours,
      theirs: [compressed],
      note: changed.join(" "),
    },
    {
      work: "The same, with metadata",
      peer: "apt's package, without its lists",
      unit: "bytes",
      ours: [sent.payloads + sent.metadata],
      theirs: [statSync(at("release.deb")).size],
    },
  ];
};

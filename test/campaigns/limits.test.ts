// Past a stated limit, input is refused by name, and before it has cost much.
import { readFileSync, truncateSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { GiB, KiB, MiB } from "../../src/base/size.js";
import { OWNED, put, workshop } from "../ips/fixtures.js";
import { bin, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { standInStore } from "../support/install-server.js";
import { systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

/** The processor's seconds, which a busy machine does not stretch. Node itself takes half of the memory. */
const CAPS = ["prlimit", "--cpu=20", `--data=${768 * MiB}`];

const file = (name: string, content: string) => put(join(scratch(), name), content);

/** It takes no room, and reading it whole would break the caps. */
function huge(path = file("huge", "")) {
  truncateSync(path, 20 * GiB);
  return path;
}

const check = (name: string, content: string) => ["gharial", "check", file(name, content)];
const manifest = (software: object) => file("m.yaml", JSON.stringify({ name: "a", software: [software] }));
const dryRun = (software: object) => [
  "gharial",
  "install",
  manifest(software),
  "--image",
  join(scratch(), "a.img"),
  "--dry-run",
];
const laughs = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
const zonecfg = (script: string) => ["zonecfg", "-R", scratch(), "-z", "a", "-f", script];
const zoneScript = (times: number, line: (n: number) => string) =>
  file("a.cfg", ["create; set zonepath=/zones/a", ...Array.from({ length: times }, (_, n) => line(n))].join("\n"));
const publish = (path: string, ...flags: string[]) => ["pkgsend", "publish", "-s", workshop().repo, ...flags, path];
const NAMED = "set name=pkg.fmri value=a@1\n";

async function inImage(prepare: (shop: ReturnType<typeof workshop>) => unknown, ...args: string[]) {
  const shop = workshop();
  await shop.publish("a@1");
  await shop.image();
  prepare(shop);
  return ["pkg", "-R", shop.root, ...args];
}

function tarWithHeaders(size: number) {
  const folder = scratch();
  put(join(folder, "a"), "");
  tool("tar", "-C", folder, "--format=pax", "--pax-option=comment:=x", "-cf", join(folder, "a.tar"), "a");
  const archive = readFileSync(join(folder, "a.tar"));
  archive.write(size.toString(8).padStart(11, "0"), 124);
  const sum = archive
    .fill(" ", 148, 156)
    .subarray(0, 512)
    .reduce((all, byte) => all + byte, 0);
  archive.write(`${sum.toString(8).padStart(6, "0")}\0`, 148);
  return put(join(folder, "a.tar"), Buffer.concat([archive, Buffer.alloc(size)]));
}

const CASES: Record<string, [() => string[] | Promise<string[]>, string]> = {
  "a manifest's size": [() => ["gharial", "check", huge()], "16 MiB"],
  "YAML's nesting": [() => check("m.yaml", "[".repeat(200_000)), "32 deep"],
  "YAML's aliases": [() => check("m.yaml", ["a0: &a0 1", ...laughs].join("\n")), "250000 values"],
  "XML's nesting": [() => check("m.xml", `${"<a>".repeat(200)}${"</a>".repeat(200)}`), "32 deep"],
  "XML's elements": [() => check("m.xml", `<a>${"<b/>".repeat(150_000)}</a>`), "100000"],
  "an archive's headers": [() => dryRun({ type: "archive", source: tarWithHeaders(5 * MiB) }), "4 MiB"],
  "a zone's script": [() => zonecfg(huge()), "1 MiB"],
  "a zone's resources": [
    () => zonecfg(zoneScript(1025, (n) => `add attr; set name=a${n}; set type=int; set value=1; end`)),
    "1024 resources",
  ],
  "a resource's values": [() => zonecfg(zoneScript(258, (n) => (n ? `add options o${n}` : "add fs"))), "256 values"],
  "a detached zone": [() => ["zoneadm", "attach", "-n", huge()], "4 MiB"],
  "a description": [() => ["beadm", "create", "-d", "x".repeat(257), "a"], "256 characters"],
  "a package's manifest": [() => publish(huge()), "128 MiB"],
  "an action": [() => publish(file("a.p5m", `${NAMED}set name=a value=${"x".repeat(2 * MiB)}`)), "1 MiB"],
  "a payload": [
    () => publish(file("a.p5m", `${NAMED}file huge path=a ${OWNED} mode=0644`), "-d", dirname(huge())),
    "16 GiB",
  ],
  "a catalog": [
    () => inImage(({ repo }) => huge(join(repo, "publisher/site/catalog/catalog.attrs")), "refresh", "--full"),
    "480 MiB",
  ],
  "a certificate": [() => inImage(() => undefined, "set-publisher", "--approve-ca-cert", huge(), "site"), "16 MiB"],
  "a query's length": [() => inImage(() => undefined, "search", "-l", "x".repeat(5 * KiB)), "4 KiB"],
  "a query's nesting": [() => inImage(() => undefined, "search", "-l", `${"(".repeat(40)}a${")".repeat(40)}`), "32"],
  "an install service's manifest": [
    async () => ["installadm", "--store", (await standInStore()).store, "create-manifest", "-n", "base", "-f", huge()],
    "16 MiB",
  ],
};

test.each(Object.entries(CASES))("%s", async (_, [prepare, limit]) => {
  const [name, ...args] = await prepare();
  const env = {
    GHARIAL_CACHE: scratch(),
    GHARIAL_POOL: /^(zoneadm|beadm)$/.test(name) ? await systemImage() : undefined,
  };
  const { status, stderr } = await bin(name, args, { wrapper: CAPS, env });
  expect([1, 2], stderr).toContain(status);
  expect(stderr).toContain(limit);
});

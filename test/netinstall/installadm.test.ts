import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Chooser } from "../../src/netinstall/choose.js";
import { Applicant, compile, couldTie, parseCriteria, rankOf } from "../../src/netinstall/criteria.js";
import { scratch, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { STAND_IN_IMAGE, standInStore } from "../support/install-server.js";

const MANIFEST = "name: web\nsoftware: [{ type: live }]\n";
const N = ["-n", "default-i386"];

test("services, aliases and clients are made, renamed and deleted", async () => {
  const { installadm, attempt, store, folder } = await standInStore();
  const tree = writeTree(
    scratch(),
    Object.fromEntries(Object.entries(STAND_IN_IMAGE).map(([name, text]) => [`live/${name}`, `${text} 2`])),
  );
  tool("xorriso", "-as", "mkisofs", "-R", "-o", join(folder, "next.iso"), tree);
  await installadm("create-service", "-s", "next.iso");
  expect(readFileSync(join(store, "images/next/vmlinuz"), "utf8")).toBe("kernel 2");
  await installadm("create-service", "-n", "lab", "-t", "default-i386");
  await installadm("create-client", "-e", "2:0:0:A:B:C", "-n", "lab", "-b", "quiet,console=ttyS1,9600");
  await installadm("set-service", "-o", "aliasof=next", "default-i386");
  await installadm("rename-service", "lab", "bench");
  expect(await installadm("list")).toMatch(/^bench +default-i386 +on +i386 +\S+\/next$/m);
  expect(await installadm("list", "-c")).toMatch(/^bench +02:00:00:0a:0b:0c +no +quiet console=ttyS1,9600$/m);
  expect((await attempt("set-service", "-o", "aliasof=bench", "default-i386")).stderr).toContain("alias of itself");
  expect((await attempt("delete-service", "-y", "next")).stderr).toContain("used by default-i386, bench, 02:00");
  await installadm("delete-service", "-r", "-y", "next");
  expect(JSON.parse(await installadm("list", "--json"))).toMatchObject({ services: [{ name: "base" }], clients: [] });
  expect(readdirSync(join(store, "images"))).toEqual(["base"]);
});

test("the kind of criterion decides, every matching profile counts, and match says why", async () => {
  const { installadm, add, write } = await standInStore();
  await add("manifest", "big", MANIFEST, "-c", "mem=4096-unbounded", "-c", "arch=x86_64", "-c", "network=192.0.2.0");
  await add("manifest", "named", MANIFEST, "-c", "hostname=web db.lab");
  const xml =
    '<ai_criteria_manifest><ai_criteria name="MAC"><range>2:0:0:0:0:10\r\n2:0:0:0:0:1F</range></ai_criteria></ai_criteria_manifest>';
  await add("manifest", "rack", MANIFEST, "-C", write("rack.xml", Buffer.from(`\ufeff${xml}`, "utf16le")));
  await add("profile", "all", "system: { timezone: UTC }");
  await add("profile", "own", "system: { hostname: '{{AI_HOSTNAME}}' }", "-c", "hostname=web");
  const match = async (...facts: string[]) =>
    JSON.parse(await installadm("match", "--json", ...facts.flatMap((fact) => ["-c", fact])));
  const large = ["mem=8192", "network=192.0.2.0"];
  expect(await match(...large)).toMatchObject({ manifest: "big", profiles: ["all"] });
  expect(await match(...large, "hostname=WEB.lab.example")).toMatchObject({
    manifest: "named",
    profiles: ["all", "own"],
  });
  expect(await match("hostname=webby")).toMatchObject({ manifest: null });
  expect(await installadm("match", "-e", "02-00-00-00-00-1a", "-c", "hostname=web")).toMatch(
    /named +it matches, but rack takes precedence by mac/,
  );
  await installadm("set-service", "-o", "default-manifest=big", "default-i386");
  await installadm("set-criteria", ...N, "-m", "named", "-a", "mem=1-2");
  expect(await match("hostname=web")).toMatchObject({ manifest: "big" });
  await installadm("update-manifest", ...N, "-m", "big", "-f", write("new", `${MANIFEST}reboot: true\n`));
  expect(await installadm("export", ...N, "-m", "big")).toContain("reboot: true");
  expect(await installadm("validate", ...N, "-m", "big", "-p", "own")).toBe("Valid");
});

test("what is refused leaves the store as it was", async () => {
  const { attempt, add, write, store } = await standInStore();
  await add("manifest", "rack", MANIFEST, "-c", "ipv4=192.0.2.10-192.0.2.20");
  const snapshot = () => tool("sh", "-c", `cd ${store}; find . -type f | sort | xargs sha256sum`);
  const before = snapshot();
  const manifest = (content: string, ...flags: string[]) => [
    "create-manifest",
    ...N,
    "-f",
    write(`m${content.length}`, content),
    ...flags,
  ];
  const cases: [string[], RegExp][] = [
    [manifest(MANIFEST, "-c", "ipv4=192.0.2.20-unbounded"), /could match both m\d+ and rack/],
    [manifest(MANIFEST, "-c", "mem=9-1"), /ends before it begins/],
    [manifest(MANIFEST, "-c", "mac=1:2:3"), /must be a MAC address/],
    [manifest(MANIFEST, "-c", "memm=1"), /Did you mean "mem"/],
    [manifest(`${MANIFEST}system: { timezone: Mars }`), /^m\d+:3:\d+: unknown time zone/],
    [manifest(`${MANIFEST}label: "{{AI_HOST}}"`), /^m\d+:3: there is no variable AI_HOST/],
    [["create-profile", ...N, "-f", write("p", MANIFEST)], /not a profile/],
    [["create-profile", ...N, "-f", write("good", "system: {}"), "-f", "p"], /not a profile/],
    [["create-client", ...N, "-e", "2:0:0:0:0:1", "-b", "gharial.token=a"], /anyone can fetch/],
    [["create-client", ...N, "-e", "nonsense"], /must be a MAC address/],
    [["create-client", ...N, "-e", "2:0:0:0:0:1", "-b", "a && shell"], /iPXE cannot pass on/],
    [["create-service", "-n", "empty", "-s", scratch()], /lacks one of vmlinuz/],
  ];
  for (const [args, message] of cases)
    expect(await attempt(...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
  expect([snapshot(), existsSync(join(store, "images/empty"))]).toEqual([before, false]);
});

test("manifests that were let in never tie, and the index finds what a search of all would", () => {
  const range = (format: (number: number) => string) =>
    fc.tuple(fc.nat(4), fc.nat(2)).map(([low, span]) => `${format(low)}-${format(low + span)}`);
  const [mac, ipv4] = [(number: number) => `2:0:0:0:0:${number}`, (number: number) => `192.0.2.${number}`];
  const hostname = fc.constantFrom("a", "a.b", "a.c", "b");
  const platform = fc.constantFrom("i86pc", "x", "y");
  const criteria = fc.record(
    { mac: range(mac), ipv4: range(ipv4), mem: range(String), hostname, platform },
    { requiredKeys: [] },
  );
  const client = fc.record({
    mac: fc.nat(6).map((n) => `02:00:00:00:00:0${n}`),
    ipv4: fc.nat(6).map(ipv4),
    mem: fc.nat(6).map(String),
    hostname,
    platform,
  });
  const property = fc.property(fc.array(criteria, { maxLength: 30, size: "max" }), client, (wanted, facts) => {
    const manifest = [];
    for (const [index, one] of wanted.entries()) {
      const parsed = parseCriteria(Object.entries(one).map((pair) => pair.join("=")));
      if (rankOf(parsed) > 0 && !manifest.some((other) => couldTie(parsed, other.criteria)))
        manifest.push({ name: `m${index}`, criteria: parsed, content: "" });
    }
    const matches = manifest.filter((entry) => !compile(entry.criteria)(new Applicant(facts)));
    const best = matches.filter((entry) => matches.every((other) => rankOf(other.criteria) <= rankOf(entry.criteria)));
    expect(best.length).toBeLessThan(2);
    expect(
      new Chooser({ name: "s", enabled: true, bootArguments: [], manifest, profile: [] }).choose(facts).manifest,
    ).toBe(best[0]);
  });
  fc.assert(property, { seed: 11, numRuns: 500 });
});

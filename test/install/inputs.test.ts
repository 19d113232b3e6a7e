import { appendFileSync, copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { Engine } from "../../src/engine/index.js";
import { digestOf } from "../../src/engine/json.js";
import { installOutline } from "../../src/install/install.js";
import { assemble } from "../../src/install/job.js";
import { OpenTarget } from "../../src/install/open-target.js";
import { planInstall } from "../../src/install/plan.js";
import { loadManifest } from "../../src/manifest/load.js";
import { manifestJsonSchema } from "../../src/manifest/schema/manifest.js";
import { ImageFile } from "../../src/target/image-file.js";
import { planZones } from "../../src/zone/with-host.js";
import { applyChange, CHANGES, type Change } from "../support/changes.js";
import { scratch } from "../support/commands.js";
import { buildDeb, writeTree } from "../support/debs.js";
import { standInMirror } from "../support/mirror.js";

let home: string;
let mirror: Awaited<ReturnType<typeof standInMirror>>;
/** The hashes of the manifest as it is, with its zone and without. */
const unchanged = new Map<boolean, Map<string, string>>();

const url = (path = "") => `http://${mirror.address}${path}`;

/** Too costly to install one by one. A step that notices a change is not taken from the cache, and so is clean. */
const PLANNED_CHANGES: Change[] = [
  ["target.pools.0.datasets.0.mountpoint", "/opt", "target"],
  ["target.pools.0.datasets.0.shared", false, "target"],
  ["software.0.install", ["extras", "exim"], "transfer"],
  ["software.0.debs", [], "transfer"],
  ["software.0.recommends", true, "transfer"],
  ["software.0.components", ["main", "contrib"], "transfer"],
  ["software.0.mirror", { get: () => url("/./././") }, "transfer"],
  ["software.0.mirrorKey", "copy.asc", "transfer"],
  ["software.0.proxy", { get: () => url() }, "transfer"],
  ["software.0.sources.0.name", "other", "transfer"],
  ["software.0.sources.0.uri", { get: () => url("/././") }, "transfer"],
  ["software.0.sources.0.components", ["contrib"], "transfer"],
  ["software.0.sources.0.key", "copy.asc", "transfer"],
  ["software.0.sources.0.keep", false, "transfer"],
  ["key.asc", (path: string) => writeFileSync(path, readFileSync(join(path, "../copy.asc"))), "transfer"],
  ["mine_1.0.deb", (path: string) => buildDeb(join(path, ".."), "mine", { files: { "etc/x": "two" } }), "transfer"],
  ["proxy", { get: () => url() }, "transfer"],
  ["system.localeCategories", { LC_TIME: "C" }, "locale"],
  ["checkpoints.0.name", "other", "other"],
  ["checkpoints.0.in", "host", "mine"],
];

const append = (text: string) => (path: string) => appendFileSync(path, text);

/** Of a zone's entry, and of each kind of file that it leads to. */
const ZONE_CHANGES: Change[] = [
  ["zones.0.name", "other", "zones"],
  ["zones.0.source", "zone/other.cfg", "zones"],
  ["zones.0.manifest", undefined, "zones"],
  ["zone/web.cfg", append("set autoboot=true\n"), "zones"],
  ["zone/web.yaml", append("  hostname: other\n"), "zones"],
  ["zone/note.txt", append("more"), "zones"],
  ["zone/overlay/etc/from-overlay", append("more"), "zones"],
];

/** Fields that no change above can reach, and why none is needed. */
const EXEMPT = {
  "has one value": ["version", "software.type"],
  "decides which packages are installed, whose hashes are an input": [
    ...["software.suite", "software.securityMirror", "software.updates", "software.sources.suite"],
  ],
  "decides the order of the steps, or whether they are cached": [
    "checkpoints.before",
    "checkpoints.after",
    "checkpoints.cache",
  ],
  "decides which packages and steps there are": ["outputs"],
  "changes only what is shown": ["checkpoints.description", "checkpoints.estimate", "checkpoints.logLevel"],
  "is part of `system`, all of which is an input of configure": [
    ...["root.changePassword", "root.expires", "terminal", "nameServices", "askAtFirstBoot"],
    ...["gid", "home", "sudoRules", "changePassword", "expires"].map((key) => `users.${key}`),
    ...["network.interfaces.slaac", "network.interfaces.dhcp6"],
  ].map((field) => `system.${field}`),
  "is tested with its kind of software": [
    "software.include",
    "software.skip",
    "software.remove",
    "software.response",
    "software.sha256",
  ],
  "has no effect on an install": ["label", "reboot", "software.name"],
  "is part of an IPS entry, whose recipe is an input": [
    ...[
      "image",
      "zone",
      "partial",
      "index",
      "sslKey",
      "sslCert",
      "facets",
      "variants",
      "properties",
      "origin",
      "origins",
    ],
    ...["reject", "trustAnchors", "publishers.name", "publishers.origins", "publishers.mirrors"],
    ...["actions.action", "actions.names", "actions.reject"],
  ]
    .map((field) => `software.${field}`)
    .concat("publishers.name", "publishers.origins", "publishers.mirrors"),
};

beforeAll(async () => {
  home = mkdtempSync(join(tmpdir(), "gharial-test-"));
  mirror = await standInMirror(join(home, "archive"));
  for (const name of ["runc", "nftables", "conntrack"]) buildDeb(mirror.pool, name);
  mirror.publish();
  buildDeb(home, "mine", { files: { "etc/x": "one" } });
});

afterAll(() => {
  mirror[Symbol.dispose]();
  rmSync(home, { recursive: true });
});

function writeZone(folder: string) {
  const software = [
    { type: "deb", mirror: url(), mirrorKey: "../key.asc" },
    { type: "cpio", source: "overlay" },
  ];
  writeTree(join(folder, "zone"), {
    "web.cfg": "create -b\nset zonepath=/zones/web\n",
    "other.cfg": "create -b\nset zonepath=/zones/other\n",
    "web.yaml": `name: web\nsoftware: ${JSON.stringify(software)}\nsystem:\n  files: [{ path: /note, source: note.txt }]\n`,
    "note.txt": "one",
    "overlay/etc/from-overlay": "one",
  });
  return { name: "web", source: "zone/web.cfg", manifest: "zone/web.yaml" };
}

/** The manifest as it was read, and each step with what it gives as its inputs. A zone doubles the time to plan. */
async function stepsAfter(change?: Change, hasZone = false) {
  const folder = scratch();
  const key = readFileSync(mirror.keyFile, "utf8");
  writeFileSync(join(folder, "key.asc"), key);
  writeFileSync(join(folder, "copy.asc"), key + key);
  copyFileSync(join(home, "mine_1.0.deb"), join(folder, "mine_1.0.deb"));
  const sources = [{ name: "more", uri: url("/./"), key: "key.asc" }];
  const manifest = {
    name: "a",
    target: { pools: [{ datasets: [{ mountpoint: "/data" }] }] },
    software: [
      { type: "deb", mirror: url(), mirrorKey: "key.asc", install: ["extras"], debs: ["mine_1.0.deb"], sources },
    ],
    system: {},
    zones: hasZone ? [writeZone(folder)] : [],
    checkpoints: [{ name: "mine", after: "transfer", run: "true" }],
  };
  if (change) applyChange(manifest, folder, [change[0], change[1]?.get?.() ?? change[1], change[2]]);
  writeFileSync(join(folder, "m.yaml"), JSON.stringify(manifest));
  const document = await loadManifest(join(folder, "m.yaml"));
  const plan = await planInstall(document, {
    destination: new ImageFile(join(folder, "a.img")),
    cache: join(home, "cache"),
    zones: planZones,
  });

  using register = vi.spyOn(Engine.prototype, "register");
  const engine = await assemble(installOutline(document), { plan, target: new OpenTarget(plan) });
  const context = { data: engine.data };
  const steps = [];
  for (const [step] of register.mock.calls.slice(-engine.stepNames.length)) {
    steps.push({ ...step, inputs: await step.inputs?.(context), localInputs: await step.localInputs?.(context) });
  }
  return { manifest: document.manifest, steps };
}

async function firstToNotice(change?: Change, hasZone = false) {
  const hashesAfter = async (one?: Change) =>
    new Map((await stepsAfter(one, hasZone)).steps.map(({ name, inputs }) => [name, digestOf(inputs)]));
  if (!unchanged.has(hasZone)) unchanged.set(hasZone, await hashesAfter());
  return [...(await hashesAfter(change))].find(([name, hash]) => unchanged.get(hasZone).get(name) !== hash)?.[0];
}

test("the same manifest and files in another folder give the same inputs", async () => {
  expect(await firstToNotice(undefined, true)).toBeUndefined();
});

test.each(PLANNED_CHANGES)("a change of %s is noticed", async (...change) => {
  expect(await firstToNotice(change)).toBe(change[2]);
});

test.each(ZONE_CHANGES)("a change of %s is noticed", async (...change) => {
  expect(await firstToNotice(change, true)).toBe(change[2]);
});

test("the sections that count as a whole are whole inputs, and the boot menu is written by a step that always runs", async () => {
  const { manifest, steps } = await stepsAfter();
  const step = (name: string) => steps.find((one) => one.name === name);
  expect(step("target").localInputs.target).toBe(manifest.target);
  expect(step("target").cache).toBe("prepare");
  expect({ ...step("configure").inputs.system, files: [] }).toEqual(manifest.system);
  expect(steps.at(-1)).toMatchObject({ name: "finish", final: true });
});

test("every field of the manifest has a change that is tested, or a reason to have none", () => {
  const fieldsOf = (schema, path: string): string[] => {
    const inner = [schema.items, ...(schema.oneOf ?? [])].filter((part) => part?.properties || part?.oneOf);
    if (inner.length > 0) return inner.flatMap((part) => fieldsOf(part, path));
    return schema.properties
      ? Object.entries(schema.properties).flatMap(([key, part]) => fieldsOf(part, `${path}.${key}`))
      : [path.slice(1)];
  };
  const covered = [
    ...[...CHANGES, ...PLANNED_CHANGES, ...ZONE_CHANGES].map(([what]) => what.replace(/\.\d+/g, "")),
    ...Object.values(EXEMPT).flat(),
  ];
  const fields = fieldsOf(manifestJsonSchema(), "");
  expect(fields).toContain("system.network.interfaces.routes.via");
  // The test above covers `target` and `boot`. The other two have no effect on an install.
  const wholeSections = /^(target|boot|build|unused)\./;
  expect(fields.filter((field) => !covered.includes(field) && !wholeSections.test(field))).toEqual([]);
});

import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { Agent, get } from "node:http";
import { dirname, join } from "node:path";
import { start } from "../src/base/run.js";
import { type CatalogEntries, type CatalogEntry, describePackage } from "../src/ips/formats/catalog.js";
import { sha1 } from "../src/ips/formats/payloads.js";
import { catalogTimeAfter } from "../src/ips/formats/time.js";
import { Action, manifestUrlPath, parseManifest, parsePackageId, Repository } from "../src/library/ips.js";
import { storeFile, withPayload } from "../src/ips/payload/store.js";
import { formatCatalog, replaceCatalog } from "../src/ips/repository/catalog-files.js";
import { alternate, BARE_NODE, type Benchmark, ourCommand, type Timing, time, timeWithMemory } from "./measure.js";

const NAMES = 20_000;
const VERSIONS = 10;
const INSTALLED = 1500;
const FILES = 10;
const ROUNDS = 10;
const CLIENTS = 200;
const REQUESTS_EACH = 50;

/** A made-up catalog of 200,000 versions, an image of 1,500 packages, and a depot under load. */
export const measure: Benchmark = async (folder) => {
  const [repo, image] = [join(folder, "repo"), join(folder, "image")];
  const payload = await makeRepository(Repository.create(repo), folder);
  time(ourCommand("pkg", "image-create", "-F", "-p", repo, image));
  time(
    ourCommand(
      "pkg",
      "-R",
      image,
      "install",
      "-q",
      ...Array.from({ length: INSTALLED }, (_, index) => `/${nameOf(index)}`),
    ),
  );

  let megabytes = 0;
  const installOne = (round: number): Timing => {
    const timing = timeWithMemory(ourCommand("pkg", "-R", image, "install", "-q", nameOf(INSTALLED + round)));
    megabytes = Math.max(megabytes, timing.megabytes);
    return timing;
  };
  const times = alternate(ROUNDS, installOne, () => time(BARE_NODE));
  const note = `peak ${megabytes} MB; ${await loadDepot(repo, payload)}`;
  return [{ work: "One package into 1,500, of 200,000 versions", peer: "node -e 0", target: 8, note, ...times }];
};

function nameOf(index: number): string {
  return `group${index % 50}/package${index}`;
}

function fmriOf(index: number, version: number): string {
  return `pkg://bench/${nameOf(index)}@${version}.0,5.11:20240101T000000Z`;
}

/** Only the versions that get installed have a manifest. Returns the name of the one payload that they share. */
async function makeRepository(repository: Repository, folder: string): Promise<string> {
  repository.addPublisher("bench");
  const file = join(folder, "content");
  writeFileSync(file, "A small file.\n".repeat(300));
  const facts = await storeFile({ file, store: repository.folder("bench", "file") });
  const describe = (index: number, version: number): CatalogEntry => {
    const id = parsePackageId(fmriOf(index, version));
    const needs = index === 0 ? [] : [2, 3, 5, 7].map((divisor) => nameOf(Math.floor(index / divisor)));
    const lines = [
      `set name=pkg.fmri value=${fmriOf(index, version)}`,
      `set name=pkg.summary value="Package number ${index}"`,
      ...needs.map((name) => `depend type=require fmri=${name}@${version}.0`),
    ];
    const actions = parseManifest(lines.join("\n"));
    if (version < VERSIONS || index >= INSTALLED + ROUNDS)
      return describePackage(id.version, sha1(lines.join()), actions);
    const attributes = { owner: "root", group: "root", mode: "0644" };
    const paths = Array.from({ length: FILES }, (_, number) => `usr/share/${nameOf(index)}/file${number}`);
    const text = [
      ...actions,
      ...paths.map((path) => withPayload(Action.of("file", { ...attributes, path }), facts)),
    ].join("\n");
    mkdirSync(dirname(repository.manifestFile(id)), { recursive: true });
    writeFileSync(repository.manifestFile(id), text);
    return describePackage(id.version, sha1(text), actions);
  };
  const entries: CatalogEntries = new Map();
  for (let index = 0; index < NAMES; index++) {
    entries.set(
      nameOf(index),
      Array.from({ length: VERSIONS }, (_, older) => describe(index, older + 1)),
    );
  }
  await replaceCatalog(repository, "bench", formatCatalog("bench", entries, catalogTimeAfter(undefined)));
  return facts.plain.sha1;
}

async function loadDepot(repo: string, payload: string): Promise<string> {
  const [command = "", ...args] = ourCommand("pkg.depotd", "-d", repo, "-p", "0");
  const depot = start(command, args, { stdout: "pipe", accept: "any" });
  const [greeting] = (await once(depot.process.stdout ?? depot.process, "data")) as [Buffer];
  const url = /http\S+/.exec(String(greeting))?.[0] ?? "";
  const agent = new Agent({ keepAlive: true });
  const isServed = (path: string): Promise<boolean> =>
    new Promise((resolve) => {
      const request = get(url + path, { agent }, (reply) =>
        reply.resume().on("close", () => resolve(reply.complete && reply.statusCode === 200)),
      );
      request.on("error", () => resolve(false));
    });
  let errors = 0;
  const client = async (number: number): Promise<void> => {
    const manifest = `bench/manifest/0/${manifestUrlPath(parsePackageId(fmriOf(number, VERSIONS)))}`;
    const first = ["versions/0/", "bench/catalog/1/catalog.attrs", "bench/catalog/1/catalog.base.C", manifest];
    for (let step = 0; step < REQUESTS_EACH; step++)
      if (!(await isServed(first[step] ?? `bench/file/1/${payload}`))) errors++;
  };
  await Promise.all(Array.from({ length: CLIENTS }, (_, number) => client(number)));
  const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${depot.process.pid ?? 0}/status`, "utf8"))?.[1];
  agent.destroy();
  depot.kill();
  await depot.result;
  return `depot with ${CLIENTS} clients: ${errors} errors, peak ${Math.round((Number(peak) * 1024) / 1e6)} MB`;
}

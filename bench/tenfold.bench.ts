import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Benchmark, type Cost, ourCommand, time, timeWithMemory } from "./measure.js";
import { STANDARD_PACKAGES, standardTree } from "./standard-load.js";

const TARGET_RATIO = 11;
const TARGET_MB = 250;

type Costs = Map<string, Cost>;

/** Each job on ten times the standard load, beside the same job on the standard load. Linear growth gives 10. */
export const measure: Benchmark = async (folder) => {
  const tree = await standardTree();
  // So that neither side pays for the downloads, or for the step that installs them.
  installAndBuild(join(folder, "warm"), []);
  const [once, tenfold] = [costsAt(1, folder, tree), costsAt(10, folder, tree)];
  return [...tenfold].map(([work, cost]) => ({
    work: `${work}, ten times the load`,
    peer: "the standard load",
    ours: [cost.seconds],
    theirs: [once.get(work)?.seconds ?? Number.NaN],
    target: TARGET_RATIO,
    note: describe(cost, once.get(work)),
  }));
};

function describe({ megabytes, processorSeconds }: Cost, standard: Cost | undefined): string {
  const verdict = `${TARGET_MB} ${megabytes < TARGET_MB ? "met" : "MISSED"}`;
  const processor = `${processorSeconds.toFixed(1)} s of processor time, from ${standard?.processorSeconds.toFixed(1) ?? ""}`;
  return `peak ${megabytes} MB, from ${standard?.megabytes ?? 0}: ${verdict}; ${processor}`;
}

function costsAt(times: number, parent: string, tree: string): Costs {
  const folder = join(parent, String(times));
  const copies = Array.from({ length: times }, (_, index) => distinctCopy(tree, folder, index));
  const costs = new Map([...publishAndInstall(folder), ...installAndBuild(join(folder, "system"), copies.slice(1))]);
  time(["rm", "-rf", "--one-file-system", folder]);
  return costs;
}

/** A repository would store equal files only once, so each copy's files get a length of their own. */
function distinctCopy(tree: string, folder: string, index: number): string {
  const copy = join(folder, "load", String(index));
  mkdirSync(copy, { recursive: true });
  time(["cp", "-a", `${tree}/.`, copy]);
  time(["find", copy, "-type", "f", "-exec", "truncate", `--size=+${index}`, "{}", "+"]);
  return copy;
}

function publishAndInstall(folder: string): Costs {
  const at = (name: string): string => join(folder, name);
  const actions = time(ourCommand("pkgsend", "generate", at("load"))).stdout;
  writeFileSync(at("load.p5m"), `set name=pkg.fmri value=pkg://bench/load@1\n${actions}`);
  time(ourCommand("pkgrepo", "create", at("repo")));
  const publish = settled(folder, "pkgsend", "-s", at("repo"), "publish", "-d", at("load"), at("load.p5m"));
  time(ourCommand("pkg", "image-create", "-F", "-p", at("repo"), at("image")));
  return new Map([
    ["Publish", publish],
    ["pkg install", settled(folder, "pkg", "-R", at("image"), "install", "-q", "load")],
    ["pkg verify", settled(folder, "pkg", "-R", at("image"), "verify")],
  ]);
}

/** Debian's packages are one load, and each of `copies` is another. */
function installAndBuild(folder: string, copies: readonly string[]): Costs {
  mkdirSync(folder, { recursive: true });
  const gharial = (verb: string, name: string, manifest: object): Cost => {
    const [file, output] = [join(folder, `${name}.yaml`), join(folder, name)];
    // A host name of its own keeps the later steps out of the cache.
    const system = { hostname: `bench-${Date.now()}`, autologin: "root" };
    writeFileSync(file, JSON.stringify({ name, system, ...manifest }));
    return settled(folder, "gharial", verb, file, verb === "build" ? "--out" : "--image", output);
  };
  const software = [
    { type: "deb", install: STANDARD_PACKAGES },
    ...copies.map((source, index) => ({ type: "cpio", source, destination: `/opt/${index}` })),
  ];
  const published = [{ type: "ips", origin: "site/repo", install: ["entire"] }];
  return new Map([
    ["Install, with Debian's packages cached", gharial("install", "plain", { software })],
    ["Build a repository", gharial("build", "site", { software, outputs: ["repository"] })],
    ["From repository to image", gharial("install", "fleet", { software: published })],
  ]);
}

function settled(folder: string, command: string, ...args: readonly string[]): Cost {
  time(["sync", "--file-system", folder]);
  return timeWithMemory(ourCommand(command, ...args));
}

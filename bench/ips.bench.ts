import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { groupBy } from "../src/ips/collections.js";
import { Action, openDestination, parseManifest, publishPackage, Repository } from "../src/library/ips.js";
import { alternate, BARE_NODE, type Benchmark, type Comparison, ourCommand, type Timing, time } from "./measure.js";
import { standardTree } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const QUICK_ROUNDS = 15;

/** Publishes, installs, queries and verifies the standard load. */
export const measure: Benchmark = async (folder) => {
  const tree = await standardTree();
  const manifest = time(ourCommand("pkgsend", "generate", tree)).stdout;
  const publishing = measurePublishing(folder, tree, manifest);
  const [repo, image] = [join(folder, "repo"), join(folder, "image")];
  await publishByPackage(repo, tree, manifest);
  return [publishing, measureInstall(folder, tree, repo, image), ...measureQueries(image)];
};

function measurePublishing(folder: string, tree: string, manifest: string): Comparison {
  const [repo, file] = [join(folder, "repo"), join(folder, "tree.p5m")];
  writeFileSync(file, `set name=pkg.fmri value=pkg://bench/tree@1\n${manifest}`);
  const ours = (): Timing => {
    Repository.create(emptied(repo));
    return time(ourCommand("pkgsend", "-s", repo, "publish", "-d", tree, file));
  };
  const theirs = (): Timing => {
    time(["ostree", "init", `--repo=${emptied(repo)}`, "--mode=archive"]);
    return time(["ostree", "commit", `--repo=${repo}`, "--branch=bench", tree]);
  };
  return { work: "Publish", peer: "ostree commit", target: 0.5, ...alternate(ROUNDS, ours, theirs) };
}

/** Both sides end with their files on the disk. */
function measureInstall(folder: string, tree: string, repo: string, image: string): Comparison {
  const [archive, unpacked] = [join(folder, "tree.tar.gz"), join(folder, "unpacked")];
  time(["tar", "czf", archive, "-C", tree, "."]);
  const ours = (): Timing => {
    time(ourCommand("pkg", "image-create", "-F", "-p", repo, emptied(image)));
    return time(ourCommand("pkg", "-R", image, "install", "-q", "*"));
  };
  const theirs = (): Timing => time(["sh", "-c", 'tar xzf "$0" -C "$1" && sync -f "$1"', archive, emptied(unpacked)]);
  return { work: "pkg install", peer: "tar xzf, sync", target: 1.3, ...alternate(ROUNDS, ours, theirs) };
}

function measureQueries(image: string): Comparison[] {
  const pkg =
    (...args: string[]) =>
    (): Timing =>
      time(ourCommand("pkg", "-R", image, ...args), { PKG_SUCCESS_ON_NOP: "1" });
  const quick = [["list"], ["search", "-l", "sshd"], ["update"]].map((args) => ({
    work: `pkg ${args.join(" ")}`,
    peer: "node -e 0",
    target: 3.5,
    ...alternate(QUICK_ROUNDS, pkg(...args), () => time(BARE_NODE)),
  }));
  const script = 'find "$0" -path "$0/var/pkg" -prune -o -type f -exec sha256sum {} +';
  const hashing = alternate(ROUNDS, pkg("verify"), () => time(["sh", "-c", script, image]));
  return [...quick, { work: "pkg verify", peer: "sha256sum", target: 1.2, ...hashing }];
}

/** A package for each of Debian's, and one for the folders and whatever dpkg does not list. */
async function publishByPackage(repo: string, tree: string, manifest: string): Promise<void> {
  const info = join(tree, "var/lib/dpkg/info");
  const owners = new Map<string, string>();
  for (const list of readdirSync(info).filter((name) => name.endsWith(".list"))) {
    const name = basename(list, ".list").replace(/:.*/, "");
    for (const path of readFileSync(join(info, list), "utf8").split("\n")) owners.set(path.slice(1), name);
  }
  Repository.create(emptied(repo));
  const destination = await openDestination(repo);
  const nameOf = ({ type, key }: Action): string => (type === "dir" ? undefined : owners.get(key)) ?? "rest";
  for (const [name, actions] of groupBy(parseManifest(manifest), nameOf)) {
    const fmri = Action.of("set", { name: "pkg.fmri", value: `pkg://bench/${name}@1` });
    await publishPackage(
      destination,
      [fmri, ...actions].map((action) => ({ action })),
      { folders: [tree] },
    );
  }
}

function emptied(folder: string): string {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  time(["sync", "-f", folder]);
  return folder;
}

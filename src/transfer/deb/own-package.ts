import { chmodSync, copyFileSync, existsSync, readdirSync, readFileSync, renameSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import * as z from "zod/mini";
import { GharialError } from "../../base/errors.js";
import { makeFolders, readIfPresent, temporaryFolder } from "../../base/files.js";
import { sha256 } from "../../base/hash.js";
import { parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { nativeModulePath } from "../../base/native.js";
import { packagePath } from "../../base/package.js";
import { linesOf, splitFields } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import { Tree } from "../../base/tree.js";
import type { Platform } from "../../platform/model.js";
import { formatStanzas } from "./control.js";

const HOME = "/usr/lib/gharial";
const RUNTIME = `${HOME}/node`;
const SHIPPED = ["package.json", "dist/bin", "dist/chunks", "dist/workers", "dist/lib", "dist/web", "schema", "system"];
/** Fixed, so that the same files always make the same package. */
const BUILD_TIME = "1767225600";

interface Contents {
  readonly architecture: string;
  readonly files: Map<string, Buffer>;
  readonly links: Map<string, string>;
  readonly depends: Set<string>;
  /** A Node binary to carry along. */
  readonly runtime: string | undefined;
}

const PACKAGE_JSON = z.object({ version: z.string(), description: z.string(), bin: z.record(z.string(), z.string()) });
type PackageJson = z.output<typeof PACKAGE_JSON>;

/** Packs this very copy of Gharial as a Debian package for `platform`, and returns the file. */
export async function buildOwnPackage(platform: Platform, cache: string, operation: Operation): Promise<string> {
  const about = parseJson(readFileSync(packagePath("package.json"), "utf8"), PACKAGE_JSON, "package.json");
  const contents = gatherContents(platform, about);
  const folder = join(cache, "gharial");
  const deb = join(folder, `gharial_${about.version}_${fingerprint(contents)}.deb`);
  if (existsSync(deb)) return deb;

  makeFolders(folder);
  using stage = temporaryFolder(folder);
  const root = join(stage.path, "root");
  const draft = join(stage.path, "draft.deb");
  layOut(new Tree(root), contents, about);
  const args = ["--root-owner-group", "-Znone", "--build", root, draft];
  await run("dpkg-deb", args, { ...operation, env: { SOURCE_DATE_EPOCH: BUILD_TIME } });
  renameSync(draft, deb);
  return deb;
}

function gatherContents(platform: Platform, { bin }: PackageJson): Contents {
  const { release, architecture } = platform;
  // Debian's own Node is better where it will do, since Debian keeps it patched.
  const runtime = release.hasNode ? undefined : portableNode(platform);
  const contents: Contents = {
    architecture: architecture.name,
    files: new Map(SHIPPED.flatMap((path) => readFiles(packagePath(path), join(HOME, path)))),
    links: new Map(runtime ? [] : [[RUNTIME, "../../bin/node"]]),
    depends: new Set(runtime ? ["libc6", "libstdc++6", "libatomic1"] : ["nodejs (>= 20)"]),
    runtime,
  };
  const { files, links, depends } = contents;
  for (const [name, script] of Object.entries(bin)) {
    const text = readFileSync(packagePath(script), "utf8");
    files.set(join(HOME, script), Buffer.from(text.replace(/^#!.*/, `#!${RUNTIME}`)));
    links.set(`/usr/bin/${name}`, `../lib/gharial/${script}`);
  }
  for (const path of ["LICENSE", "dist/THIRD-PARTY-LICENSES", nativeModulePath(architecture.node)]) {
    files.set(join(HOME, path), readFileSync(packagePath(path)));
  }
  for (const [path, content] of readFiles(packagePath("docs"), "/usr/share/doc/gharial")) files.set(path, content);
  links.set("/usr/share/doc/gharial/copyright", "../../../lib/gharial/LICENSE");
  for (const part of readdirSync(packagePath("system")).map((name) => packagePath("system", name))) {
    for (const [path, content] of readFiles(join(part, "files"), "/")) files.set(path, content);
    for (const line of readList(join(part, "links"))) {
      const [path, target] = splitFields(line, /\s+/, 2, "a line of a list of links");
      links.set(path, target);
    }
    for (const name of readList(join(part, "depends"))) depends.add(name);
  }
  return contents;
}

function layOut(tree: Tree, { architecture, files, links, depends, runtime }: Contents, about: PackageJson): void {
  for (const [path, content] of files) {
    tree.write(path, content, { mode: content.subarray(0, 2).toString() === "#!" ? 0o755 : 0o644 });
  }
  for (const [path, target] of links) tree.symlink(path, target);
  if (runtime) {
    copyFileSync(runtime, join(tree.makeFolder(dirname(RUNTIME)), "node"));
    chmodSync(tree.resolve(RUNTIME), 0o755);
  }
  const bytes = [...files.values()].reduce((sum, { length }) => sum + length, runtime ? statSync(runtime).size : 0);
  const control = {
    Package: "gharial",
    Version: about.version,
    Architecture: architecture,
    Maintainer: "The Gharial contributors",
    Section: "admin",
    Priority: "optional",
    "Installed-Size": String(Math.ceil(bytes / KiB)),
    Depends: [...depends].sort().join(", "),
    Description: about.description,
  };
  tree.write("/DEBIAN/control", formatStanzas([control]));
  const conffiles = [...files.keys()].filter((path) => path.startsWith("/etc/"));
  tree.write("/DEBIAN/conffiles", conffiles.map((path) => `${path}\n`).join(""));
}

/** A Node that needs no library beyond C and C++, as those from the Node.js project do. */
function portableNode({ release, architecture }: Platform): string {
  if (process.env.GHARIAL_NODE) return process.env.GHARIAL_NODE;
  const build: Record<string, unknown> = { ...process.config.variables };
  const shared = Object.keys(build).some((name) => name.startsWith("node_shared") && build[name] === true);
  if (!shared && process.arch === architecture.node) return process.execPath;
  const message = `${release.title} has no Node 20, and this machine's Node cannot be copied there`;
  const hint = `Run \`sudo GHARIAL_NODE=PATH gharial ...\`, with the \`node\` of an official Linux ${architecture.node} release, 20 or later.`;
  throw new GharialError("no-runtime", message, { hint });
}

function fingerprint({ files, links, depends, runtime }: Contents): string {
  const stats = runtime === undefined ? undefined : statSync(runtime);
  const hashes = [...files].map(([path, content]) => [path, sha256(content)]);
  return sha256(JSON.stringify([hashes, [...links], [...depends], runtime, stats?.size, stats?.mtimeMs])).slice(0, 16);
}

function readFiles(source: string, destination: string): [string, Buffer][] {
  const stats = statSync(source, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats ? [[destination, readFileSync(source)]] : [];
  const names = readdirSync(source).sort();
  return names.flatMap((name) => readFiles(join(source, name), join(destination, name)));
}

function readList(file: string): string[] {
  const lines = linesOf(readIfPresent(file)).map((line) => line.trim());
  return lines.filter((line) => line !== "" && !line.startsWith("#"));
}

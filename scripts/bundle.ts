import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { build, type Metafile, type Plugin } from "esbuild";
import { nativeModulePath } from "../src/base/native.js";
import { ARCHITECTURES } from "../src/platform/index.js";
import { bundlePage } from "./bundle-page.js";

interface PackageJson {
  bin: Record<string, string>;
}

const { bin } = JSON.parse(readFileSync("package.json", "utf8")) as PackageJson;

/**
 * The commands that scripts and makefiles run in loops, with their folders in `src/cli`. Each is bundled apart, because
 * code that is shared with every other command is cut into more modules than Node can load quickly.
 */
const QUICK_COMMANDS = { beadm: "be", zoneadm: "zone", pkg: "ips", pkgfmt: "ips", pkgmogrify: "ips" };

for (const folder of ["bin", "lib", "workers", "chunks", "native"]) {
  rmSync(join("dist", folder), { recursive: true, force: true });
}
const otherCommands = Object.keys(bin).filter((name) => !(name in QUICK_COMMANDS));
const inputs = await bundle({ ...commandEntries(otherCommands), ...libraryEntries(), ...workerEntries() });
for (const [name, folder] of Object.entries(QUICK_COMMANDS)) {
  await bundle(commandEntries([name]), [onlyCommand(name, folder)]);
}
const page = await bundlePage();
for (const path of Object.values(bin)) chmodSync(path, 0o755);
for (const { node } of ARCHITECTURES) {
  cpSync(`node_modules/@koromix/koffi-linux-${node}/linux_${node}/koffi.node`, nativeModulePath(node));
}
writeFileSync("dist/THIRD-PARTY-LICENSES", bundledLicences({ ...inputs, ...page.inputs }));

/** Every output lies two folders deep, as the sources do: `packagePath` relies on it. Returns the files that went in. */
async function bundle(entryPoints: Record<string, string>, plugins: Plugin[] = []): Promise<Metafile["inputs"]> {
  const { metafile } = await build({
    entryPoints,
    outdir: "dist",
    chunkNames: "chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    minifySyntax: true,
    minifyWhitespace: true,
    metafile: true,
    plugins: [commandStarts(), ...plugins],
    logLevel: "warning",
  });
  provideRequire(Object.keys(metafile.outputs));
  return metafile.inputs;
}

/** Dependencies that are written as CommonJS need `require`, which an ES module lacks. */
function provideRequire(outputs: readonly string[]): void {
  const prelude = 'import{createRequire as __require_}from"node:module";const require=__require_(import.meta.url);';
  for (const path of outputs) {
    const code = readFileSync(path, "utf8");
    if (code.includes("typeof require")) writeFileSync(path, code.replace(/^(#!.*\n)?/, `$1${prelude}`));
  }
}

/** A command such as `beadm` is `gharial beadm` under its own name. */
function commandStarts(): Plugin {
  return {
    name: "command-starts",
    setup(bundler): void {
      bundler.onResolve({ filter: /^bin:/ }, ({ path }) => ({ path: path.slice("bin:".length), namespace: "bin" }));
      bundler.onLoad({ filter: /./, namespace: "bin" }, ({ path }) => ({
        contents: `#!/usr/bin/env node\nimport { main } from "./src/cli/main.js";\nvoid main(${JSON.stringify(path)});`,
        resolveDir: ".",
      }));
    },
  };
}

/** Replaces the tables of commands by ones that hold only `src/cli/FOLDER/NAME.ts`. */
function onlyCommand(name: string, folder: string): Plugin {
  return {
    name: "only-command",
    setup(bundler): void {
      bundler.onLoad({ filter: /\/src\/cli\/\w+\/commands\.ts$/ }, ({ path }) => {
        const group = basename(dirname(path));
        const table = `import * as command from "./${name}.js"; export const ${group}Commands = { ${name}: { load: () => command } };`;
        return {
          contents: group === folder ? table : `export const ${group}Commands = {};`,
          resolveDir: dirname(path),
        };
      });
    },
  };
}

function commandEntries(names: readonly string[]): Record<string, string> {
  return Object.fromEntries(names.map((name) => [`bin/${name}`, `bin:${name}`]));
}

function libraryEntries(): Record<string, string> {
  const sources = readdirSync("src/library");
  return Object.fromEntries(sources.map((file) => [`lib/${basename(file, ".ts")}`, join("src/library", file)]));
}

/** `src/any/where/NAME.worker.ts` becomes `dist/workers/NAME.js`. */
function workerEntries(): Record<string, string> {
  const sources = readdirSync("src", { recursive: true, encoding: "utf8" });
  const workers = sources.filter((path) => path.endsWith(".worker.ts"));
  return Object.fromEntries(workers.map((path) => [`workers/${basename(path, ".worker.ts")}`, join("src", path)]));
}

function bundledLicences(inputs: Metafile["inputs"]): string {
  const folders = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const sections = [...new Set([...folders, "node_modules/koffi"])].sort().flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => /^(licen[cs]e|notice)/i.test(name))
      .map((name) => `== ${folder.replace(/.*node_modules\//, "")}\n\n${readFileSync(join(folder, name), "utf8")}`),
  );
  return sections.join("\n");
}

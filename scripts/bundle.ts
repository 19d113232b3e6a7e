import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { build, type Metafile, type Plugin } from "esbuild";
import { bundleCachedCommands } from "./bundle-cached.js";
import { bundlePage } from "./bundle-page.js";
import { bundlePkg } from "./bundle-pkg.js";

interface PackageJson {
  bin: Record<string, string>;
}

const { bin } = JSON.parse(readFileSync("package.json", "utf8")) as PackageJson;

/** Every output lies two folders deep, as the sources do: `packagePath` relies on it. */
const entryPoints: Record<string, string> = {
  ...Object.fromEntries(
    Object.keys(bin)
      .filter((name) => bin[name]?.endsWith(".js"))
      .map((name) => [`bin/${name}`, `bin:${name}`]),
  ),
  // For `zoneadm install`, which `zoneadm.cjs` hands over.
  "bin/zoneadm": "bin:zoneadm",
  ...libraryEntries(),
  ...workerEntries(),
};

/** A command such as `beadm` is `gharial beadm` under its own name. */
const commandEntries: Plugin = {
  name: "command-entries",
  setup(bundler): void {
    bundler.onResolve({ filter: /^bin:/ }, ({ path }) => ({ path: path.slice("bin:".length), namespace: "bin" }));
    bundler.onLoad({ filter: /./, namespace: "bin" }, ({ path }) => ({
      contents: `#!/usr/bin/env node\nimport { main } from "./src/cli/main.js";\nvoid main(${JSON.stringify(path)});`,
      resolveDir: ".",
    }));
  },
};

for (const folder of ["bin", "lib", "workers", "chunks"])
  rmSync(join("dist", folder), { recursive: true, force: true });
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
  plugins: [commandEntries],
  logLevel: "warning",
});
provideRequire(Object.keys(metafile.outputs));
const [page] = await Promise.all([bundlePage(), bundleCachedCommands(), bundlePkg()]);
for (const path of Object.values(bin)) chmodSync(path, 0o755);
mkdirSync("dist/native", { recursive: true });
cpSync("node_modules/@koromix/koffi-linux-x64/linux_x64/koffi.node", "dist/native/koffi.node");
writeFileSync("dist/THIRD-PARTY-LICENSES", bundledLicences({ ...metafile.inputs, ...page.inputs }));

/** For dependencies written as CommonJS. As a banner it would be in each of some 400 files, and slow every start. */
function provideRequire(outputs: readonly string[]): void {
  const prelude = 'import{createRequire as __require_}from"node:module";const require=__require_(import.meta.url);';
  for (const path of outputs) {
    const code = readFileSync(path, "utf8");
    if (code.includes("typeof require")) writeFileSync(path, prelude + code);
  }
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

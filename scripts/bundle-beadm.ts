import { basename, dirname } from "node:path";
import { build, type Plugin } from "esbuild";

/** Leaves `beadm` as the only command, since each would add to what Node must parse. */
const onlyBeadm: Plugin = {
  name: "only-beadm",
  setup(bundler): void {
    bundler.onLoad({ filter: /\/src\/cli\/\w+\/commands\.ts$/ }, ({ path }) => {
      const group = basename(dirname(path));
      const table = group === "be" ? '{ beadm: { load: () => import("./beadm.js") } }' : "{}";
      return { contents: `export const ${group}Commands = ${table};`, resolveDir: dirname(path) };
    });
  },
};

/** commander wants `child_process` only for subcommands that are programs, and that loads Node's whole network stack. */
const leanCommander: Plugin = {
  name: "lean-commander",
  setup(bundler): void {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer, path }) =>
      importer.includes("/node_modules/commander/") ? { path, namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, () => ({ contents: "" }));
  },
};

/**
 * Builds `beadm` as one CommonJS file. Scripts call it in loops, and Node takes longer to load it as forty
 * modules than it takes to do its work.
 */
export async function bundleBeadm(): Promise<void> {
  await build({
    stdin: {
      contents: '#!/usr/bin/env node\nimport { main } from "./src/cli/main.js";\nvoid main("beadm");',
      resolveDir: ".",
    },
    outfile: "dist/bin/beadm.cjs",
    bundle: true,
    format: "cjs",
    platform: "node",
    target: "node20",
    minifySyntax: true,
    minifyWhitespace: true,
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "__url" },
    banner: { js: '"use strict";const __url=require("node:url").pathToFileURL(__filename).href;' },
    plugins: [onlyBeadm, leanCommander],
    logLevel: "warning",
  });
}

import { basename, dirname } from "node:path";
import type { BuildOptions, Plugin } from "esbuild";

/** Node takes longer to load forty ES modules than a quick command takes to do its work. */
export const ONE_FILE = {
  bundle: true,
  format: "cjs",
  platform: "node",
  target: "node20",
  minifySyntax: true,
  minifyWhitespace: true,
  supported: { "dynamic-import": false },
  define: { "import.meta.url": "__url" },
  banner: { js: '"use strict";const __url=require("node:url").pathToFileURL(__filename).href;' },
  logLevel: "warning",
} satisfies BuildOptions;

/** How to build `src/cli/GROUP/NAME.ts` as `dist/bin/NAME.cjs`, without the other commands for Node to parse. */
export function onlyCommand(group: string, name: string): BuildOptions & { plugins: Plugin[] } {
  const withoutOthers: Plugin = {
    name: "without-other-commands",
    setup(bundler): void {
      bundler.onLoad({ filter: /\/src\/cli\/\w+\/commands\.ts$/ }, ({ path }) => {
        const folder = basename(dirname(path));
        const table = folder === group ? `{ ${name}: { load: () => import("./${name}.js") } }` : "{}";
        return { contents: `export const ${folder}Commands = ${table};`, resolveDir: dirname(path) };
      });
    },
  };
  const contents = `#!/usr/bin/env node\nimport { main } from "./src/cli/main.js";\nvoid main("${name}");`;
  return {
    ...ONE_FILE,
    stdin: { contents, resolveDir: "." },
    outfile: `dist/bin/${name}.cjs`,
    plugins: [withoutOthers],
  };
}

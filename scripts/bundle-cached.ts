import { build, type Plugin } from "esbuild";
import { sha256OfFile } from "../src/base/hash.js";
import { ONE_FILE, onlyCommand } from "./one-file.js";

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

/** The install engine needs ES modules, for the XML reader and for custom steps. */
const withoutEngine: Plugin = {
  name: "without-engine",
  setup(bundler): void {
    bundler.onLoad({ filter: /\/src\/zone\/install\.ts$/ }, () => ({ contents: "export {};" }));
  },
};

/** Scripts call these in loops, and makefiles run the last two once for each manifest. */
export async function bundleCachedCommands(): Promise<void> {
  const start = await bundleBody("zone", "zoneadm");
  await Promise.all([
    bundleStart("beadm", await bundleBody("be", "beadm")),
    bundleStart("zoneadm", `if (process.argv.includes("install")) import("./zoneadm.js"); else ${start}`),
    bundleStart("pkgfmt", await bundleBody("ips", "pkgfmt", false)),
    bundleStart("pkgmogrify", await bundleBody("ips", "pkgmogrify", false)),
  ]);
}

/** Builds a command as one CommonJS file, and returns the statement that runs it and keeps its compiled code. */
async function bundleBody(group: string, name: string, hasSubcommands: boolean = true): Promise<string> {
  const [command, outfile] = [onlyCommand(group, name), `dist/chunks/${name}.cjs`];
  const stdin = { contents: `import { main } from "./src/cli/main.js";\nvoid main("${name}");`, resolveDir: "." };
  await build({ ...command, stdin, outfile, plugins: [...command.plugins, leanCommander, withoutEngine] });
  const key = sha256OfFile(outfile).slice(0, 16);
  return `runWithCodeCache(require("node:path").join(__dirname, "../..", "${outfile}"), "${key}", ${hasSubcommands});`;
}

async function bundleStart(name: string, statement: string): Promise<void> {
  const contents = `#!/usr/bin/env node\nimport { runWithCodeCache } from "./src/cli/code-cache.js";\n${statement}`;
  const [stdin, outfile] = [{ contents, resolveDir: "." }, `dist/bin/${name}.cjs`];
  await build({ ...ONE_FILE, supported: {}, external: [`./${name}.js`], stdin, outfile });
}

import { build, type Plugin } from "esbuild";
import { sha256OfFile } from "../src/base/hash.js";
import { onlyCommand } from "./one-file.js";

const BODY = "dist/chunks/beadm.cjs";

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

/** Builds `beadm` as one CommonJS file, and a start for it that keeps its compiled code: scripts call it in loops. */
export async function bundleBeadm(): Promise<void> {
  const command = onlyCommand("be", "beadm");
  const stdin = { contents: 'import { main } from "./src/cli/main.js";\nvoid main("beadm");', resolveDir: "." };
  await build({ ...command, stdin, outfile: BODY, plugins: [...command.plugins, leanCommander] });
  const contents = `#!/usr/bin/env node
    import { runWithCodeCache } from "./src/cli/code-cache.js";
    runWithCodeCache(require("node:path").join(__dirname, "../..", "${BODY}"), "${sha256OfFile(BODY).slice(0, 16)}");`;
  await build({ ...command, stdin: { contents, resolveDir: "." } });
}

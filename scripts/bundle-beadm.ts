import { build, type Plugin } from "esbuild";
import { onlyCommand } from "./one-file.js";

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

/** Builds `beadm` as one CommonJS file, since scripts call it in loops. */
export async function bundleBeadm(): Promise<void> {
  const command = onlyCommand("be", "beadm");
  await build({ ...command, plugins: [...command.plugins, leanCommander] });
}

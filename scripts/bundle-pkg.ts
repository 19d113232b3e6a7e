import { build, type Plugin } from "esbuild";
import { onlyCommand, ONE_FILE } from "./one-file.js";

/** Few runs need these, and together they are several times the size of all the rest. */
const LARGE_LIBRARIES = ["undici", "@peculiar/x509", "reflect-metadata", "multicast-dns"];

/** Builds `pkg` as one CommonJS file. Each large library gets a file of its own, which is read on first use. */
export async function bundlePkg(): Promise<void> {
  const used: Record<string, string> = {};
  const librariesApart: Plugin = {
    name: "libraries-apart",
    setup(bundler): void {
      bundler.onResolve({ filter: new RegExp(`^(${LARGE_LIBRARIES.join("|")})$`) }, ({ path }) => {
        const name = `pkg-${path.replace(/^@.*\//, "")}`;
        used[name] = path;
        return { path: `../chunks/${name}.cjs`, external: true };
      });
    },
  };
  const command = onlyCommand("ips", "pkg");
  await build({ ...command, plugins: [...command.plugins, librariesApart] });
  await build({ ...ONE_FILE, entryPoints: used, outdir: "dist/chunks", outExtension: { ".js": ".cjs" } });
}

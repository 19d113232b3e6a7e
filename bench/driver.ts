import { cpSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { packagePath } from "../src/base/package.js";

/** Bundles `bench/NAME.ts` as our commands are, so that no compiler adds to its time or memory. */
export function buildDriver(folder: string, name: string): string {
  // It finds its native code as our commands do.
  cpSync(packagePath("dist/native"), join(folder, "dist/native"), { recursive: true });
  const output = { outdir: join(folder, "dist/driver"), outExtension: { ".js": ".mjs" } };
  const banner = {
    js: 'import{createRequire as __require_}from"node:module";const require=__require_(import.meta.url);',
  };
  const entryPoints = [packagePath(`bench/${name}.ts`)];
  buildSync({
    ...output,
    entryPoints,
    banner,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    splitting: true,
  });
  return join(output.outdir, `${name}.mjs`);
}

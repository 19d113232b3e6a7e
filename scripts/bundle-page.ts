import { cpSync } from "node:fs";
import { build, type Metafile } from "esbuild";

const SOURCE = "src/web/page";

/** The one page that the browser installer and the console share. */
export async function bundlePage(): Promise<Metafile> {
  const { metafile } = await build({
    entryPoints: [`${SOURCE}/main.tsx`, `${SOURCE}/page.css`].map((source) => ({ in: source, out: "page" })),
    outdir: "dist/web",
    bundle: true,
    minify: true,
    format: "esm",
    target: ["chrome123", "firefox128", "safari17.5"],
    metafile: true,
    logLevel: "warning",
  });
  for (const name of ["index.html", "icon.svg"]) cpSync(`${SOURCE}/${name}`, `dist/web/${name}`);
  return metafile;
}

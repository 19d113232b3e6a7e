// npm runs this after `npm ci`, before `npm pack`, and when it installs from git. It can rely on Node alone.
import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, readlinkSync, realpathSync, rmSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";

const here = process.cwd();

/** @param {string[]} args */
function npm(...args) {
  const inProject = ["--global=false", "--prefix", here];
  // To standard error, because `npm pack` prints the tarball's name on standard output.
  execFileSync(process.execPath, [process.env.npm_execpath ?? "", ...args, ...inProject], { stdio: ["ignore", 2, 2] });
}

// The install that npm runs to prepare a git package inherits global mode, and so brings no devDependencies.
if (!existsSync("node_modules/esbuild")) npm("ci", "--include=dev", "--ignore-scripts");
npm("run", "--silent", "build");

// That inner install also links the global folder to this temporary clone, and the real one would follow the link.
const { npm_config_global, npm_config_global_prefix, _PACOTE_NO_PREPARE_ } = process.env;
if (npm_config_global === "true" && npm_config_global_prefix && !_PACOTE_NO_PREPARE_) {
  const link = join(npm_config_global_prefix, "lib/node_modules/gharial");
  const isLink = lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink();
  const leadsHere = isLink && realpathSync(resolve(dirname(link), readlinkSync(link))) === realpathSync(here);
  if (leadsHere && basename(here).startsWith("git-clone")) {
    rmSync(link);
    mkdirSync(link);
  }
}

import { lazy, suite } from "./program.js";

export const main = suite({
  summary: "Finds the files that a package needs, and then the packages that have them.",
  options: { "-R DIR": "The image to resolve against; by default PKG_IMAGE, or the one that the working folder is in" },
  subcommands: {
    generate: {
      summary: "Print what the manifest's ELF files, scripts, hard links and systemd units need",
      operands: "MANIFEST [DIR]",
      options: {
        "-d DIR": "Look for the manifest's files in this folder",
        "-m": "Print the manifest first",
        "-D NAME=VALUE": "A value for $NAME in run paths",
        "-k DIR": "Look for libraries and kernel modules here, in place of the run path",
        "-I": "Also print what the package itself delivers",
        "-M": "List the files that were not analysed, on standard error",
      },
      run: lazy(() => import("./pkgdepend/generate.js"), "generate"),
    },
    resolve: {
      summary: "Find the packages for those files, among the manifests and then in the image, and write MANIFEST.res",
      operands: "MANIFEST...",
      options: {
        "-m": "Write the rest of the manifest too",
        "-d DIR": "Write into this folder, under the manifests' own names",
        "-s SUFFIX": "End the names in this",
        "-o": "Print the results, and write no file",
        "-S": "Use no image",
        "-e FILE": "Use only the installed packages that the patterns in this file match",
        "-E": "List the installed packages that were used, or with -e those that were not",
        "-v": "Keep the attributes that say why each dependency is there",
      },
      run: lazy(() => import("./pkgdepend/resolve.js"), "resolve"),
    },
  },
});

import type { CommandTable } from "../command.js";

export const ipsCommands: CommandTable = {
  pkg: { summary: "Install, update and query packages", load: () => import("./pkg.js") },
  pkgsend: { summary: "Make a manifest, or publish a package", load: () => import("./pkgsend.js") },
  pkgrepo: { summary: "Make and look after a repository", load: () => import("./pkgrepo.js") },
  pkgrecv: { summary: "Copy packages to a repository or an archive", load: () => import("./pkgrecv.js") },
  pkgsign: { summary: "Sign published packages", load: () => import("./pkgsign.js") },
  pkgmogrify: { summary: "Change manifests by macros and rules", load: () => import("./pkgmogrify.js") },
  pkgfmt: { summary: "Sort and wrap manifests", load: () => import("./pkgfmt.js") },
  pkgdiff: { summary: "Compare two manifests", load: () => import("./pkgdiff.js") },
  pkgdepend: { summary: "Find what a package depends on", load: () => import("./pkgdepend.js") },
  pkglint: { summary: "Check manifests for mistakes", load: () => import("./pkglint.js") },
  pkgmerge: { summary: "Merge builds for different variants", load: () => import("./pkgmerge.js") },
  pkgsurf: { summary: "Give unchanged packages their earlier versions", load: () => import("./pkgsurf.js") },
  "pkg.depotd": { summary: "Serve a repository over HTTP", load: () => import("./depotd.js") },
};

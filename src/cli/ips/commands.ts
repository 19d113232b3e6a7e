import type { CommandTable } from "../command.js";

export const ipsCommands: CommandTable = {
  pkg: { summary: "Install, update and query packages", load: () => import("./pkg.js") },
  pkgsend: { summary: "Make a manifest, or publish a package", load: () => import("./pkgsend.js") },
  pkgrepo: { summary: "Make and look after a repository", load: () => import("./pkgrepo.js") },
  pkgrecv: { summary: "Copy packages to a repository or an archive", load: () => import("./pkgrecv.js") },
  pkgsign: { summary: "Sign published packages", load: () => import("./pkgsign.js") },
  "pkg.depotd": { summary: "Serve a repository over HTTP", load: () => import("./depotd.js") },
};

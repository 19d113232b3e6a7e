import type { CommandTable } from "../command.js";

export const installCommands: CommandTable = {
  install: { summary: "Install a system, from a manifest or by asking", load: () => import("./install.js") },
  build: { summary: "Make disk images, an ISO or an IPS repository from a manifest", load: () => import("./build.js") },
  distro_const: { summary: "The same, with Caiman's flags", load: () => import("./distro-const.js") },
  unattended: { summary: "Install from a live medium without asking", load: () => import("./unattended.js") },
  sysconfig: {
    summary: "Ask for the settings that a manifest left for the first boot",
    load: () => import("./sysconfig.js"),
  },
  cache: { summary: "List or prune the cache of finished steps and downloads", load: () => import("./cache.js") },
  check: { summary: "Validate a manifest or a profile, offline", load: () => import("./check.js") },
  convert: { summary: "Print a manifest or a profile as YAML or XML", load: () => import("./convert.js") },
  run: { summary: "Boot an image in QEMU, on this terminal", load: () => import("./run.js") },
  disks: { summary: "Show disks and what is on them", load: () => import("./disks.js") },
  doctor: { summary: "Find what this machine lacks for Gharial's work", load: () => import("./doctor.js") },
  "zfs-helper": {
    summary: "Build the guest that stands in for ZFS on this machine",
    load: () => import("./zfs-helper.js"),
  },
};

import type { Release } from "./model.js";

export const BOOKWORM: Release<"bookworm"> = {
  suite: "bookworm",
  version: "12",
  title: "Debian 12",
  hasNode: false,
  openZfs: "2.1",
  // Otherwise apt picks usrmerge, and Perl with it, to convert a system that needs no converting.
  basePackages: ["usr-is-merged"],
  unsplitPackages: ["systemd-cryptsetup", "systemd-repart", "tzdata-legacy"],
};

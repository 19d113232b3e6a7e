import type { Release } from "./model.js";

export const TRIXIE: Release<"trixie"> = {
  suite: "trixie",
  version: "13",
  title: "Debian 13",
  hasNode: true,
  openZfs: "2.3",
  basePackages: [],
  unsplitPackages: [],
};

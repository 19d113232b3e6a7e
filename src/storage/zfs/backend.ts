import type { Backend } from "../pool.js";
import { checkProperties } from "./properties.js";

/** Each method loads the code that it needs, so that a system on btrfs pays nothing for this. */
export const zfs: Backend = {
  packages: ["zfs-dkms", "zfsutils-linux"],
  tools: [],
  checkProperties,
  create: async (spec, operation) => (await import("./create.js")).createZfsPool(spec, operation),
  rehearse: async (spec, sets, operation) => (await import("./create.js")).rehearse(spec, sets, operation),
  open: async (devices, options) => (await import("./open.js")).openZfsPool(devices, options),
  find: async (name) => (await import("./open.js")).findZfsPools(name),
  deviceOf: async ({ source }) => (await import("./open.js")).deviceOfImported(source.split("/")[0] ?? ""),
};

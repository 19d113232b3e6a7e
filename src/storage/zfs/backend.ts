import type { Backend } from "../pool.js";
import { checkProperties } from "./properties.js";
import { checkStream } from "./stream.js";

/** Each method loads the code that it needs, so that a system on btrfs pays nothing for this. */
export const zfs: Backend = {
  tools: [],
  hasOwnDriver: true,
  checkProperties,
  checkStream,
  create: async (spec, access) => (await import("./create.js")).createZfsPool(spec, access),
  dryRun: async (spec, sets, access) => (await import("./create.js")).dryRun(spec, sets, access),
  open: async (devices, options) => (await import("./open.js")).openZfsPool(devices, options),
  find: async (name) => (await import("./open.js")).findZfsPools(name),
  closeAbandoned: async (operation) => (await import("./attachment.js")).exportAbandoned(operation),
  isSystem: ({ source }) => source.split("/")[1] === "ROOT",
  deviceOf: async ({ source }) => (await import("./open.js")).deviceOfImported(source.split("/")[0] ?? ""),
};

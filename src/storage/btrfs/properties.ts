import { readdirSync } from "node:fs";
import { join } from "node:path";
import { hasCode, InputError } from "../../base/errors.js";
import { despiteLock, setAttribute } from "../attributes.js";
import type { Properties } from "../pool.js";

/** ZFS's names are understood too, where btrfs has the like. */
const COMPRESSION = new Map(
  Object.entries({ on: "zstd", off: "none", none: "none", zstd: "zstd", lzo: "lzo", zlib: "zlib", gzip: "zlib" }),
);

export function checkProperties(properties: Properties = {}): void {
  for (const [name, value] of Object.entries(properties)) {
    if (name !== "compression") {
      throw new InputError("bad-property", `a btrfs dataset has no property "${name}"`, {
        hint: "It takes compression, and properties of your own with a colon in their name.",
      });
    }
    if (!COMPRESSION.has(value)) {
      throw new InputError("bad-property", `btrfs has no compression "${value}"`, {
        hint: `Choose from ${[...COMPRESSION.keys()].join(", ")}.`,
      });
    }
  }
}

export function applyProperties(path: string, { compression }: Properties = {}): void {
  const method = compression && COMPRESSION.get(compression);
  if (method) setCompression(path, method);
}

/** A new file takes its compression from its folder, so every folder needs it. */
function setCompression(folder: string, method: string): void {
  try {
    despiteLock(folder, () => setAttribute(folder, "btrfs.compression", method));
  } catch (error) {
    // A folder with `chattr +C` cannot have compression, and the stub of a nested subvolume has no attributes.
    if (!hasCode(error, "EINVAL", "ENOTSUP")) throw error;
  }
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    // A name that is not UTF-8 cannot be reached through a string.
    if (entry.isDirectory() && !entry.name.includes("\uFFFD")) setCompression(join(folder, entry.name), method);
  }
}

import { renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode } from "../base/errors.js";
import { makeFolders, readIfPresent, syncPath } from "../base/files.js";
import type { Operation } from "../base/log.js";
import { run, ToolError } from "../base/run.js";
import { syncFileSystem } from "../base/syscalls.js";
import { type DetachedMount, mountDetached } from "../block/mounts.js";

/** The files of an EFI system partition, by paths such as `EFI/BOOT/BOOTX64.EFI`. */
export interface Esp extends Disposable {
  read(path: string): Promise<string | undefined>;
  write(path: string, content: string | Buffer): Promise<void>;
}

/** Through the kernel if it knows FAT, since the ESP may then be mounted. Otherwise with mtools. */
export function openEsp(device: string, operation: Operation): Esp {
  try {
    return mountedEsp(mountDetached("vfat", device));
  } catch (error) {
    if (error instanceof GharialError && hasCode(error.cause, "ENODEV")) return unmountedEsp(device, operation);
    throw error;
  }
}

function mountedEsp(mount: DetachedMount): Esp {
  return {
    read: (path) => Promise.resolve(readIfPresent(join(mount.path, path))),
    write: (path, content) => {
      const file = join(mount.path, path);
      makeFolders(dirname(file));
      writeFileSync(`${file}.new`, content);
      syncPath(`${file}.new`);
      renameSync(`${file}.new`, file);
      syncFileSystem(mount.path);
      return Promise.resolve();
    },
    [Symbol.dispose]: () => mount[Symbol.dispose](),
  };
}

function unmountedEsp(device: string, { log, signal }: Operation): Esp {
  const options = { log, signal, env: { MTOOLS_SKIP_CHECK: "1" } };
  const folders = new Set<string>();
  return {
    read: async (path) => {
      try {
        return (await run("mtype", ["-i", device, `::${path}`], options)).stdout;
      } catch (error) {
        // A file that merely cannot be read may be another system's loader, and must not pass for absent.
        if (error instanceof ToolError && /File ".*" not found/.test(error.output)) return undefined;
        throw error;
      }
    },
    write: async (path, content) => {
      if (!folders.has(dirname(path))) {
        // mmd fails if a folder is there already; mcopy will say if one is not.
        await run("mmd", ["-D", "s", "-i", device, "::EFI", `::${dirname(path)}`], { ...options, accept: [0, 1] });
        folders.add(dirname(path));
      }
      await run("mcopy", ["-D", "o", "-i", device, "-", `::${path}`], { ...options, input: content });
    },
    [Symbol.dispose]: () => syncPath(device),
  };
}

import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** A path inside our own package. This file lies two folders deep, both as source and bundled. */
export function packagePath(...parts: readonly string[]): string {
  return join(fileURLToPath(new URL("../..", import.meta.url)), ...parts);
}

export function packageVersion(): string {
  return (createRequire(import.meta.url)(packagePath("package.json")) as { version: string }).version;
}

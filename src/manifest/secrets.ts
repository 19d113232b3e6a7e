import { MASK, redactUrls } from "../base/log.js";
import type { Manifest } from "./schema/manifest.js";
import type { FileSettings } from "./schema/system.js";

/** What a logger must conceal. Passwords inside URLs it finds by itself. */
export function secretsOf({ system }: Manifest): string[] {
  return [system.root, ...system.users].flatMap(({ passwordHash }) => passwordHash ?? []);
}

/** A file is taken for a secret unless everyone on the installed system could read it. */
export function isSecretFile({ path, mode }: FileSettings): boolean {
  return (fileMode(mode) & 0o004) === 0 || /^\/(root|home)\//.test(path);
}

export function fileMode(mode: string): number {
  return Number.parseInt(mode.replace("o", ""), 8);
}

/** A copy that is safe to keep: no password hash, no password in a URL and no content of a secret file. */
export function withoutSecrets(manifest: Manifest): Manifest {
  const files = manifest.system.files.map((file) =>
    isSecretFile(file) && file.content !== undefined ? { ...file, content: MASK } : file,
  );
  const text = JSON.stringify({ ...manifest, system: { ...manifest.system, files } }, (key, value: unknown) => {
    if (key === "passwordHash") return undefined;
    return typeof value === "string" ? redactUrls(value) : value;
  });
  return JSON.parse(text) as Manifest;
}

import * as z from "zod/mini";
import { isJsonObject, parseJson } from "../base/json.js";
import { MASK, redactUrls } from "../base/log.js";
import type { Manifest } from "./schema/manifest.js";
import type { FileSettings } from "./schema/system.js";

/** An argument of one of Caiman's build steps, often in plain text. */
const ROOT_PASSWORD = "root_password";

/** What a logger must conceal. Passwords inside URLs it finds by itself. */
export function secretsOf({ system, build }: Manifest): string[] {
  const hashes = [system.root, ...system.users].flatMap(({ passwordHash }) => passwordHash ?? []);
  return [...hashes, ...(build?.steps.flatMap(({ kwargs }) => kwargs[ROOT_PASSWORD] ?? []) ?? [])];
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
    if (key === "passwordHash" || key === ROOT_PASSWORD) return undefined;
    return typeof value === "string" ? redactUrls(value) : value;
  });
  return parseJson(text, z.custom<Manifest>(isJsonObject), "the manifest");
}

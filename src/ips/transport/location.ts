// The paths and URLs that name repositories.
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { InputError } from "../../base/errors.js";
import { HttpSource } from "./http-source.js";
import { ArchiveSource, FileSource } from "./local-sources.js";
import type { ConnectionOptions, Source } from "./source.js";

// eslint-disable-next-line @typescript-eslint/require-await -- Programs expect a failure as a rejected promise.
export async function openSource(location: string, options: ConnectionOptions = {}): Promise<Source> {
  const uri = normalizeUri(location);
  const path = localPath(uri);
  if (path === undefined) return new HttpSource(uri, options);
  return statSync(path, { throwIfNoEntry: false })?.isFile() ? new ArchiveSource(uri, path) : new FileSource(uri, path);
}

/** A path or a URL as a URL that ends in a slash, so that two spellings of one place are equal. */
export function normalizeUri(location: string): string {
  const hasScheme = /^[a-z][a-z0-9+.-]*:\//i.test(location);
  if (location === "" || (hasScheme && !(/^(file|https?):/i.test(location) && URL.canParse(location)))) {
    throw new InputError("bad-uri", `"${location}" is neither a path nor a file, http or https URL`);
  }
  const url = hasScheme ? new URL(location) : pathToFileURL(resolve(location));
  if (url.protocol === "file:" && url.host !== "") {
    throw new InputError("bad-uri", `"${location}" names a host`, { hint: "A file URL starts with three slashes." });
  }
  return url.href.replace(/\/*$/, "/");
}

/** The path that a location stands for, unless it is on a server. */
export function localPath(location: string): string | undefined {
  const uri = normalizeUri(location);
  return uri.startsWith("file:") ? resolve(fileURLToPath(uri)) : undefined;
}

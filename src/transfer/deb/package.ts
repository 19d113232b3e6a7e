import { statSync } from "node:fs";
import { sha256OfFile } from "../../base/hash.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { KiB } from "../../base/size.js";
import type { PlannedPackage } from "../transfer.js";
import { parseStanzas, type Stanza } from "./control.js";

export interface DebPackage extends PlannedPackage {
  readonly sha256: string;
  /** A URL in an archive, or the path of a local file. */
  readonly origin: string;
  readonly control: Stanza;
}

/** From a stanza of a package list, whose signature vouches for the hash. */
export function toPackage(control: Stanza, origin: string): DebPackage {
  const size = Number(control.Size);
  return {
    name: control.Package ?? "",
    version: control.Version ?? "",
    size,
    installedSize: Number(control["Installed-Size"]) * KiB || size,
    sha256: control.SHA256 ?? "",
    origin,
    control,
  };
}

export async function readLocalPackage(file: string, operation: Operation): Promise<DebPackage> {
  const [control] = parseStanzas((await run("dpkg-deb", ["--field", file], operation)).stdout);
  return toPackage({ ...control, Size: String(statSync(file).size), SHA256: sha256OfFile(file) }, file);
}

export function isLocal({ origin }: DebPackage): boolean {
  return origin.startsWith("/");
}

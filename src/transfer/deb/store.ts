// Debian packages, and the folder of the cache that keeps them.
import { copyFileSync, existsSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import { makeFolders, removeFile } from "../../base/files.js";
import { sha256OfFile } from "../../base/hash.js";
import { waitForLock } from "../../base/lock.js";
import type { Operation } from "../../base/log.js";
import { isNonEmpty } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { settleAll } from "../../base/scope.js";
import { KiB, roundUp } from "../../base/size.js";
import { type PlannedPackage, sumOf, type TransferContext } from "../transfer.js";
import { isPackageStanza, type PackageStanza, parseStanzas } from "./control.js";
import { complaints, type HostApt } from "./host-apt.js";

export interface DebPackage extends PlannedPackage {
  readonly sha256: string;
  /** A URL in an archive, or the path of a local file. */
  readonly origin: string;
  readonly control: PackageStanza;
}

/** From a stanza of a package list, whose signature vouches for the hash. */
export function toPackage(control: PackageStanza, sha256: string, origin: string): DebPackage {
  const size = Number(control.Size);
  return {
    name: control.Package,
    version: control.Version,
    size,
    installedSize: Number(control["Installed-Size"]) * KiB || size,
    sha256,
    origin,
    control,
  };
}

export async function readLocalPackage(file: string, operation: Operation): Promise<DebPackage> {
  const [control] = parseStanzas((await run("dpkg-deb", ["--field", file], operation)).stdout).filter(isPackageStanza);
  if (!control) throw new InputError("bad-package", "this package has no name or no version", { place: { file } });
  const sha256 = sha256OfFile(file);
  return toPackage({ ...control, Size: String(statSync(file).size), SHA256: sha256 }, sha256, file);
}

export function isLocal({ origin }: DebPackage): boolean {
  return origin.startsWith("/");
}

const CONNECTIONS = 4;
const BLOCK = 4 * KiB;

/** Downloaded packages, each named by its hash. */
export class DebStore {
  readonly folder: string;
  readonly #partial: string;

  constructor(cache: string) {
    this.folder = join(cache, "debs");
    this.#partial = join(this.folder, "partial");
  }

  fileName(deb: DebPackage): string {
    return `${deb.sha256}.deb`;
  }

  /** What has not arrived yet. An interrupted run leaves whole files and halves, which are used. */
  missingBytes(deb: DebPackage): number {
    if (existsSync(join(this.folder, this.fileName(deb)))) return 0;
    const arrived = statSync(join(this.#partial, this.fileName(deb)), { throwIfNoEntry: false })?.size ?? 0;
    return Math.max(0, deb.size - arrived);
  }

  /** The room that `fetch` takes. Local packages are copied in too, and each file takes whole blocks. */
  roomFor(packages: readonly DebPackage[]): number {
    return sumOf(packages, (deb) => roundUp(this.missingBytes(deb), BLOCK));
  }

  /** Gets whatever is missing or damaged. What an interrupted run fetched is kept, also halves of files. */
  async fetch(packages: readonly DebPackage[], apt: HostApt, context: TransferContext): Promise<void> {
    makeFolders(this.#partial);
    using _lock = await waitForLock(this.#partial, { signal: context.signal });
    const missing = packages.filter((deb) => !isSound(deb, join(this.folder, this.fileName(deb))) && !this.#admit(deb));
    for (const deb of missing.filter(isLocal)) copyFileSync(deb.origin, join(this.#partial, this.fileName(deb)));
    const remote = missing.filter((deb) => !isLocal(deb));
    const failures = await this.#download(remote, apt, context);
    const lost = missing.filter((deb) => !this.#admit(deb));
    if (!isNonEmpty(lost)) return;
    throw new GharialError("download-failed", `cannot get ${lost.length} of the packages, such as ${lost[0].name}`, {
      cause: failures[0] ?? "its content is not what was planned",
      hint: "Run the command again: what has arrived is kept.",
    });
  }

  async #download(packages: readonly DebPackage[], apt: HostApt, context: TransferContext): Promise<string[]> {
    const { log, signal, progress } = context;
    const total = sumOf(packages, ({ size }) => size);
    const bySize = packages.toSorted((a, b) => b.size - a.size);
    const lanes = Array.from({ length: CONNECTIONS }, (_, lane) => bySize.filter((_, i) => i % CONNECTIONS === lane));
    let started = 0;
    const onLine = (line: string): void => {
      const deb = line.startsWith("Get:") ? packages.find(({ origin }) => line.includes(toCopyUri(origin))) : undefined;
      if (!deb) return;
      progress((100 * started) / total, `Downloading ${deb.name}`);
      started += deb.size;
    };
    const results = await settleAll(
      lanes
        .filter((lane) => lane.length > 0)
        .map((lane) => {
          const files = lane.flatMap((deb) => [
            toCopyUri(deb.origin),
            join(this.#partial, this.fileName(deb)),
            `SHA256:${deb.sha256}`,
          ]);
          return apt.run("/usr/lib/apt/apt-helper", ["download-file", ...files], { signal, onLine, accept: "any" });
        }),
    );
    log?.info(`downloaded ${packages.length} packages`);
    return results.filter(({ status }) => status !== 0).map(complaints);
  }

  /** Moves a whole, sound download into the store. */
  #admit(deb: DebPackage): boolean {
    const partial = join(this.#partial, this.fileName(deb));
    removeFile(`${partial}.FAILED`);
    if (!isSound(deb, partial)) return false;
    renameSync(partial, join(this.folder, this.fileName(deb)));
    return true;
  }
}

function isSound(deb: DebPackage, file: string): boolean {
  return existsSync(file) && sha256OfFile(file) === deb.sha256;
}

/** For `file:` apt would only make a link. */
function toCopyUri(uri: string): string {
  return uri.replace(/^file:/, "copy:");
}

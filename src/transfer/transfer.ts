import type { Operation } from "../base/log.js";
import type { MountedSystem } from "../base/sandbox.js";
import { formatSize } from "../base/size.js";
import type { ParentState } from "../ips/linked/parent.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Path } from "../manifest/source.js";

/** What a source of software is told when it plans. */
export interface PlanContext extends Operation {
  readonly document: ManifestDocument;
  /** Of this entry in the manifest, for errors. */
  readonly path: Path;
  /** Where lists and downloads are kept. It is a temporary folder when nothing may be left behind. */
  readonly cache: string;
  /** Debian packages that the installer needs in the system, beside those that the manifest names. */
  readonly requiredPackages: readonly string[];
  /** The versions that Debian packages are held to, by name. */
  readonly held?: Readonly<Record<string, string>>;
  /** The system gets neither a kernel nor Gharial. */
  readonly forZone?: boolean;
  /** For a zone: the IPS image of its host, which the parent dependencies of its packages must agree with. */
  readonly parent?: ParentState | undefined;
}

export interface TransferContext extends Operation {
  /** Of this transfer, 0 to 100. */
  readonly progress: (percent: number, message?: string) => void;
}

export interface PlannedPackage {
  readonly name: string;
  readonly version: string;
  /** In bytes. */
  readonly size: number;
  readonly installedSize: number;
}

/** One entry of `software`, resolved down to exactly what it will install. Planning changes nothing but the cache. */
export interface Transfer {
  readonly description: string;
  readonly packages: readonly PlannedPackage[];
  /** Bytes that are not in the cache yet. */
  readonly downloadSize: number;
  /** The room that it still needs in the cache, if that is more than its downloads. */
  readonly cacheSize?: number;
  readonly installedSize: number;
  /** Rough seconds that `install` takes. */
  readonly estimate: number;
  /** What decides the result, for the step cache: plain data without secrets, and host files and folders. */
  readonly inputs: { readonly data: unknown; readonly paths: readonly string[] };
  download?(context: TransferContext): Promise<void>;
  /** Must leave no secret and nothing that is particular to one machine, since the result is cached. */
  install(system: MountedSystem, context: TransferContext): Promise<void>;
  /** Whether what `install` has just left depends on the machine's name. */
  showsHostname?(): boolean;
  /** Writes what `install` had to hold back. */
  writeSecrets?(system: MountedSystem): void;
  /** Looks over the configured system. It is never cached, so each install gives its warnings. */
  review?(system: MountedSystem, operation: Operation): Promise<void>;
}

export function sumOf<T>(items: readonly T[], sizeOf: (item: T) => number): number {
  return items.reduce((sum, item) => sum + sizeOf(item), 0);
}

const METER_STEPS = 20;

/** Counts bytes, and reports them each time that another twentieth is done. */
export function byteMeter(activity: string, total: number, { progress }: TransferContext): (bytes: number) => void {
  let done = 0;
  let reported = 0;
  return (bytes) => {
    done += bytes;
    const step = Math.floor(METER_STEPS * Math.min(1, done / Math.max(total, 1)));
    if (step === reported) return;
    reported = step;
    progress((100 * step) / METER_STEPS, `${activity}: ${formatSize(done)} of ${formatSize(Math.max(total, done))}`);
  };
}

import { GiB, KiB, MiB } from "../base/size.js";

/** The sizes past which input is refused. docs/ips.md lists them. */
export const LIMITS = {
  manifest: 128 * MiB,
  actionLine: MiB,
  /** One file of a catalog. */
  catalog: 480 * MiB,
  /** One payload, compressed or not: an upload, a download or what it unpacks to. */
  payload: 16 * GiB,
  /** A licence, a certificate, a revocation list, a p5i file or a depot's description of itself. */
  document: 16 * MiB,
  query: 4 * KiB,
} as const;

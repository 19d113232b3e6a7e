import { GiB, KiB, MiB } from "../base/size.js";

/** The sizes past which input is refused. docs/ips.md and docs/ips-tools.md list them. */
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
  /** Groups within groups of a regular expression. */
  regexDepth: 100,
  /** What one regular expression may spend at a stretch: a few seconds. */
  regexSteps: 50_000_000,
  /** Includes within includes, and emitted actions that emit more. */
  mogrifyDepth: 100,
  /** How often macros are replaced in one line. */
  macroExpansions: 1000,
  /** What one action may emit, directly or not. */
  emitted: 100_000,
  /** The ways to give a package's variants their values. */
  variantCombinations: 4096,
} as const;

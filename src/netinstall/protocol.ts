// What our client and server say to each other, as JSON over HTTPS. A refusal is `{ error }`.
import type { Facts } from "./facts.js";

/** POST /manifest */
export interface Application {
  readonly facts: Facts;
  readonly token?: string;
}

/** Contents are in base64. */
export interface Assignment {
  readonly manifest?: { readonly name: string; readonly content: string };
  readonly profiles: readonly { readonly name: string; readonly content: string }[];
  /** Lets the client report, also after the server has been restarted. */
  readonly ticket: string;
  /** The machine has begun an install before, and never told how that ended. */
  readonly wasUnderWay?: boolean;
}

export const REPORTED_STATES = ["installing", "failed", "installed"] as const;

/** POST /report */
export interface Report {
  readonly mac: string;
  readonly ticket: string;
  /** The addresses of all the machine's network cards. */
  readonly cards?: readonly string[];
  readonly state: (typeof REPORTED_STATES)[number];
  readonly step?: string;
  readonly percent?: number;
  readonly message?: string;
  readonly log?: readonly string[];
}

export const MAX_REQUEST_SIZE = 64 * 1024;

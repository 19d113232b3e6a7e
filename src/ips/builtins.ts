import type * as Crypto from "node:crypto";
import { createRequire } from "node:module";
import type * as Zlib from "node:zlib";

const load = createRequire(import.meta.url);
let cryptoModule: typeof Crypto | undefined;
let zlibModule: typeof Zlib | undefined;

/** Loaded on first use: importing them takes time, and `pkg list` needs neither. */
export function crypto(): typeof Crypto {
  return (cryptoModule ??= load("node:crypto") as typeof Crypto);
}

export function zlib(): typeof Zlib {
  return (zlibModule ??= load("node:zlib") as typeof Zlib);
}

// With memory to spare, V8 lets its heap grow to four times what is in use before it collects the garbage.
import { createRequire } from "node:module";
import type * as V8 from "node:v8";
import { nativeFunction } from "./native.js";
import { KiB } from "./size.js";

/** The heap may grow by this much between two full collections. */
const GROWTH_PERCENT = 15;

const M_MMAP_THRESHOLD = -3;

const mallopt = nativeFunction("int mallopt(int parameter, int value)");
const mallocTrim = nativeFunction("int malloc_trim(size_t pad)");

let state: "left-alone" | "allowed" | "small" = "left-alone";

/** For our own commands. As a library we leave the heap to the program that it belongs to. */
export function allowHeapTuning(): void {
  state = "allowed";
}

/** Is called before work on very many files, and no sooner: with other flags, Node loads its own modules more slowly. */
export function keepHeapSmall(): void {
  if (state !== "allowed") return;
  state = "small";
  setFlag(`--heap-growing-percent=${GROWTH_PERCENT}`);
  // Each full collection then also compacts the heap, and shrinks the space for new objects.
  setFlag("--optimize-for-size");
  holdYoungSpace();
  // Once a large buffer has been freed, glibc would take the next ones from memory that it does not give back.
  mallopt(M_MMAP_THRESHOLD, 128 * KiB);
}

export function isHeapKeptSmall(): boolean {
  return state === "small";
}

/** Gives back to the system what threads and buffers have freed. */
export function releaseFreedMemory(): void {
  if (state === "small") mallocTrim(0);
}

/** Keeps the space for new objects from growing to 32 MB. Each new thread makes V8 forget this. */
export function holdYoungSpace(): void {
  if (state === "small") setFlag("--semi-space-growth-factor=1");
}

function setFlag(flag: string): void {
  (createRequire(import.meta.url)("node:v8") as typeof V8).setFlagsFromString(flag);
}

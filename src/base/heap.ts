// With memory to spare, V8 lets its heap grow to four times what is in use before it collects the garbage.
import { createRequire } from "node:module";
import type * as V8 from "node:v8";

/** The heap may grow by this much between two full collections. */
const GROWTH_PERCENT = 30;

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
  holdYoungSpace();
}

/** Keeps the space for new objects from growing to 32 MB. Each new thread makes V8 forget this. */
export function holdYoungSpace(): void {
  if (state === "small") setFlag("--semi-space-growth-factor=1");
}

function setFlag(flag: string): void {
  (createRequire(import.meta.url)("node:v8") as typeof V8).setFlagsFromString(flag);
}

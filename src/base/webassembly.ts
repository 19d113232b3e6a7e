import { GharialError } from "./errors.js";

/** Waits for a module that holds WebAssembly, and says what to do if there is no room for that. */
export async function loadWebAssembly<T>(purpose: string, loading: Promise<T>): Promise<T> {
  try {
    return await loading;
  } catch (cause) {
    if (!(cause instanceof Error && /WebAssembly.*memory/is.test(cause.message))) throw cause;
    throw new GharialError("out-of-memory", `there is too little address space to ${purpose}`, {
      cause,
      hint: "Raise `ulimit -v`, or start Node 20.15 or later with --disable-wasm-trap-handler.",
    });
  }
}

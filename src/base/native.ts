import { createRequire } from "node:module";
import { getSystemErrorMap } from "node:util";
import { GharialError } from "./errors.js";
import { packagePath } from "./package.js";

export type NativeArgument = number | bigint | string | Uint8Array | null;
export type NativeFunction = (...args: NativeArgument[]) => number;

interface Koffi {
  load(library: string): { func(declaration: string): NativeFunction };
  errno(): number;
  address(buffer: Uint8Array): bigint;
}

let loaded: Koffi | undefined;

/** Where the package has koffi for an architecture, by Node's name for that. */
export function nativeModulePath(architecture: string): string {
  return `dist/native/${architecture}/koffi.node`;
}

function koffi(): Koffi {
  loaded ??= createRequire(import.meta.url)(packagePath(nativeModulePath(process.arch))) as Koffi;
  return loaded;
}

/** Binds a C function, given its declaration. Nothing is loaded before the first call. */
export function nativeFunction(declaration: string, library: string = "libc.so.6"): NativeFunction {
  let bound: NativeFunction | undefined;
  return (...args) => {
    bound ??= koffi().load(library).func(declaration);
    return bound(...args);
  };
}

/** For a structure that points at another. The caller keeps the buffer alive. */
export function addressOf(buffer: Uint8Array): bigint {
  return koffi().address(buffer);
}

/** Binds a libc function that returns -1 on failure. It then throws an error like Node's own, with a `code`. */
export function systemCall(declaration: string): NativeFunction {
  const call = nativeFunction(declaration);
  return (...args) => {
    const result = call(...args);
    if (result !== -1) return result;
    const errno = -koffi().errno();
    const syscall = /(\w+)\(/.exec(declaration)?.[1] ?? declaration;
    const [code, meaning] = getSystemErrorMap().get(errno) ?? [`E${-errno}`, "unknown error"];
    throw Object.assign(new Error(`${code}: ${meaning}, ${syscall}`), { code, errno, syscall });
  };
}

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

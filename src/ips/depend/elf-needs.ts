import { posix } from "node:path";
import { InputError } from "../../base/errors.js";
import type { ElfObject } from "./elf.js";
import { type Need, needOfPath } from "./file-dependency.js";

/** In a run path that the packager gives, this stands for the one that the file would have. */
const DEFAULT_RUN_PATH = "$PKGDEPEND_RUNPATH";
const TOKEN = /\$(?:\{\w+\}|\w+)/;
const OS_ABI_SOLARIS = 6;
const ARM_HARD_FLOAT = 0x400;
const MACHINE = { i386: 3, ppc64: 21, s390: 22, arm: 40, sparc64: 43, x86_64: 62, aarch64: 183, riscv: 243 } as const;
const KERNEL_MODULE = /^(?:usr\/|(platform\/[^/]+\/))?kernel\//;

export interface LinkerOptions {
  /** The values of tokens such as `PLATFORM`, by their names without the `$`. */
  readonly tokens: ReadonlyMap<string, readonly string[]>;
  /** Replaces the file's own run path and the linker's defaults. */
  readonly runPath: readonly string[];
}

/** The libraries that an ELF file at `path` loads, each with the folders where the linker looks for it. */
export function elfNeeds(elf: ElfObject, path: string, options: LinkerOptions): Need[] {
  if (elf.needed.length === 0) return [];
  const triplet = multiarchTriplet(elf);
  const tokens = new Map<string, readonly string[]>(triplet ? [["LIB", [`lib/${triplet}`]]] : []);
  for (const [name, values] of options.tokens) tokens.set(name, values);
  tokens.set("ORIGIN", [posix.dirname(`/${path}`)]);
  const expand = (text: string): string[] => expandTokens(text, tokens, path);

  const isModule = KERNEL_MODULE.test(path);
  const defaults = [...elf.runPath, ...(isModule ? moduleFolders(path, tokens) : libraryFolders(elf, triplet))];
  const folders = withDefaults(options.runPath, defaults).flatMap(expand);
  return elf.needed.flatMap(expand).map((needed): Need => {
    if (needed.startsWith("/")) return needOfPath("elf", needed);
    const below = [needed.includes("/") ? posix.dirname(needed) : "", isModule ? moduleSubfolder(elf) : ""];
    const inFolder = (folder: string): string => [folder.replace(/(?<=.)\/+$/, ""), ...below].filter(Boolean).join("/");
    return { type: "elf", names: [posix.basename(needed)], folders: folders.map(inFolder) };
  });
}

function withDefaults(runPath: readonly string[], defaults: readonly string[]): readonly string[] {
  if (runPath.filter((folder) => folder === DEFAULT_RUN_PATH).length > 1)
    throw new InputError("bad-run-path", `the run path has ${DEFAULT_RUN_PATH} more than once`);
  return runPath.length > 0 ? runPath.flatMap((folder) => (folder === DEFAULT_RUN_PATH ? defaults : folder)) : defaults;
}

function expandTokens(text: string, tokens: ReadonlyMap<string, readonly string[]>, path: string): string[] {
  const match = TOKEN.exec(text);
  if (!match) return [text];
  const name = match[0].replace(/[${}]/g, "");
  const values = tokens.get(name);
  if (!values) {
    throw new InputError("bad-run-path", `the run path of ${path} has $${name}, whose value is not known`, {
      hint: `Give it with -D ${name}=VALUE.`,
    });
  }
  const endings = expandTokens(text.slice(match.index + match[0].length), tokens, path);
  return values.flatMap((value) => endings.map((ending) => text.slice(0, match.index) + value + ending));
}

function libraryFolders({ osAbi, bits }: ElfObject, triplet: string | undefined): string[] {
  if (osAbi === OS_ABI_SOLARIS) return bits === 64 ? ["/lib/64", "/usr/lib/64"] : ["/lib", "/usr/lib"];
  const multiarch = triplet ? [`lib/${triplet}`] : [];
  const system = [...multiarch, `lib${bits}`, "lib"].flatMap((folder) => [`/${folder}`, `/usr/${folder}`]);
  const local = [...multiarch, "lib"].map((folder) => `/usr/local/${folder}`);
  return [...system, ...local];
}

/** Debian's name for the folder of one architecture's libraries. */
function multiarchTriplet({ machine, bits, flags, isLittleEndian }: ElfObject): string | undefined {
  const triplets: Readonly<Record<number, string>> = {
    [MACHINE.i386]: "i386-linux-gnu",
    [MACHINE.x86_64]: bits === 64 ? "x86_64-linux-gnu" : "x86_64-linux-gnux32",
    [MACHINE.arm]: flags & ARM_HARD_FLOAT ? "arm-linux-gnueabihf" : "arm-linux-gnueabi",
    [MACHINE.aarch64]: "aarch64-linux-gnu",
    [MACHINE.ppc64]: isLittleEndian ? "powerpc64le-linux-gnu" : "powerpc64-linux-gnu",
    [MACHINE.riscv]: "riscv64-linux-gnu",
    [MACHINE.s390]: "s390x-linux-gnu",
  };
  return triplets[machine];
}

/** Where the Solaris kernel looks for the modules that a module needs. */
function moduleFolders(path: string, tokens: ReadonlyMap<string, readonly string[]>): string[] {
  const own = KERNEL_MODULE.exec(path)?.[1];
  const platforms = own ? [own] : (tokens.get("PLATFORM") ?? []).map((name) => `platform/${name}/`);
  return [...platforms.map((folder) => `/${folder}kernel`), "/kernel", "/usr/kernel"];
}

function moduleSubfolder({ machine }: ElfObject): string {
  if (machine === MACHINE.x86_64) return "amd64";
  return machine === MACHINE.sparc64 ? "sparcv9" : "";
}

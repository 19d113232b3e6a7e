import { fileURLToPath } from "node:url";
import * as z from "zod";
import { formatSize, KiB, parseSize } from "../../base/size.js";
import { abridge } from "../../base/suggest.js";

/** A pattern can run out of stack on megabytes of text. */
const LONGEST_SHAPED = 256 * KiB;

/** Text of a given form. `expected` completes the sentence "... must be". */
export function shaped(form: RegExp, expected: string): z.ZodString {
  return z
    .string()
    .refine((text) => text.length <= LONGEST_SHAPED, {
      error: `is longer than ${formatSize(LONGEST_SHAPED)}`,
      abort: true,
    })
    .regex(form, { error: `must be ${expected}`, abort: true });
}

/** Text that passes `test`, for rules that no pattern can state. */
export function checked(test: (text: string) => boolean, expected: string): z.ZodString {
  return z.string().refine(test, { error: `must be ${expected}`, abort: true });
}

export interface NameKind {
  readonly kind: string;
  /** The name as we write it, or nothing if it is unknown. */
  readonly canonical: (name: string) => string | undefined;
  readonly hint: (name: string) => string;
}

/** One of many names. They stay out of the JSON Schema, which they would swamp. */
export function knownName({ kind, canonical, hint }: NameKind): z.ZodString {
  return z
    .string()
    .overwrite((name) => canonical(name) ?? name)
    .superRefine((name, context) => {
      if (canonical(name) !== undefined) return;
      const shown = abridge(name);
      context.addIssue({
        code: "custom",
        message: `unknown ${kind} "${shown}"`,
        params: { hint: hint(shown), whole: true },
      });
    });
}

/** Finds one of `names` however its letters are capitalized. */
export function inAnyCase(names: Iterable<string>): NameKind["canonical"] {
  const known = new Map(Array.from(names, (name) => [name.toLowerCase(), name]));
  return (name) => known.get(name.toLowerCase());
}

/** A size, or other text that passes `isOther`. */
export function sizeOr(isOther: (text: string) => boolean, expected: string): z.ZodString {
  return checked((text) => isOther(text) || parseSize(text) !== undefined, expected).superRefine(questionGrouping);
}

/** Much of the world writes a thousand as 1.000, and nobody counts a disk in thousandths of a megabyte. */
function questionGrouping(text: string, context: z.RefinementCtx): void {
  const [, thousands, rest] = /^([1-9]\d{0,2})\.(\d{3} ?[bkm].*)$/i.exec(text.trim()) ?? [];
  if (thousands === undefined || rest === undefined) return;
  context.addIssue({
    code: "custom",
    message: `is only ${formatSize(parseSize(text) ?? 0)}, since "." is the decimal point`,
    params: { hint: `Did you mean "${thousands}${rest}"?` },
  });
}

/** `most` is for lists whose entries are each checked against all the others. */
export function listOf<T extends z.ZodType>(item: T, most?: number): z.ZodDefault<z.ZodArray<T>> {
  const list = z.array(item);
  return (most === undefined ? list : list.max(most)).default([]);
}

export const line = shaped(/^[^\x00-\x1f\x7f]*$/, "one line of text");

/** Of a file on the installing machine, relative to the manifest. */
export const hostPath = shaped(/^[^\x00-\x1f]+$/, "a path");

export const TARGET_PATH = /^(\/(?!\.\.?(\/|$))[^/\x00-\x1f]+)+$/;

export const targetPath = shaped(TARGET_PATH, 'an absolute path, without "." or ".." and without a slash at the end');

export const size = sizeOr(() => false, "a number and a unit, such as 512M or 8G");

export const datasetName = shaped(
  /^[A-Za-z0-9][\w.:-]{0,63}$/,
  'at most 64 letters, digits, ".", "_", ":" and "-", starting with a letter or digit',
);

export function url(...schemes: readonly string[]): z.ZodString {
  const allowed = (text: string): boolean =>
    /^[^\s"\\#]+$/.test(text) && URL.canParse(text) && schemes.includes(new URL(text).protocol.slice(0, -1));
  return checked(allowed, `a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`);
}

export const proxyUrl = url("http", "https", "socks5h");

/** A URL, or a path on the installing machine. */
export const location = checked(isLocation, "a path, or a URL that starts with http://, https:// or file:///");

/** `{PKG_IMAGE_PATH}`, `%{path}` and their like stand for folders that exist only during a build. */
export const BUILD_PLACEHOLDER = /^(\{[A-Z_]+\}|%\{)/;

export const destination = checked(
  (text) => /^[^\x00-\x1f]+$/.test(text) && (text.startsWith("/") || BUILD_PLACEHOLDER.test(text)),
  "an absolute path",
)
  .default("/")
  .describe("A folder of the installed system.");

export const softwareName = line.optional().describe("Ties the entry to a step of a build.");

export const kernelArgument = shaped(
  /^([^\s"'\\\x00-\x1f]|"[^"'\\\x00-\x1f]*")+$/,
  "one kernel argument, with double quotes around any space, and no single quote or backslash",
).regex(/^(?!(root|rootflags|rootfstype)=)/, "must not choose the root, which the boot environment does");

function isLocation(text: string): boolean {
  if (!/^[^\x00-\x1f]+$/.test(text)) return false;
  if (!/^\w+:\/\//.test(text)) return true;
  if (!text.startsWith("file:")) return /^https?:/.test(text) && URL.canParse(text);
  try {
    return fileURLToPath(text) !== "";
  } catch {
    return false;
  }
}

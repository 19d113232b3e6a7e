import { InputError } from "../../base/errors.js";
import { matchGroups } from "../../base/parse.js";
import type { Action } from "./action.js";

/** Extended attributes by name, in hexadecimal. `null` means that one must not be there. */
export type Xattrs = Readonly<Record<string, string | null>>;

/** The reference keeps an attribute that it does not know, signs it, and otherwise passes it over. */
export const XATTR = "xattr";

/** SELinux's labels and the marks of file systems belong to the machine, and not to a package. */
const PORTABLE =
  /^(user\.(?!overlay\.).|trusted\.(?!overlay\.).|security\.(?!selinux$).|system\.posix_acl_(access|default)$)/;
const ENTRY = /^([^=]+)=(?:0x((?:[\da-f]{2})*)|0s([\w+/]*={0,2})|(?!0[xs])(.*))$/is;

export function isPortableXattr(name: string): boolean {
  return PORTABLE.test(name) && /^[\x21-\x3c\x3e-\x7e]{1,255}$/.test(name);
}

/** Reads each `xattr=NAME=VALUE`. As for setfattr, a value is `0x` and hexadecimal, `0s` and base 64, or text. */
export function xattrsIn(action: Action): Xattrs | undefined {
  if (!action.attributes.has(XATTR)) return undefined;
  const entries = action.all(XATTR).map((entry) => {
    const [name, hex, base64, text = ""] = matchGroups(entry, ENTRY, 1) ?? [];
    if (name === undefined) throw new InputError("bad-action", `"${entry}" is not an extended attribute: NAME=VALUE`);
    if (!isPortableXattr(name)) {
      throw new InputError("bad-action", `a package cannot hold the extended attribute ${name}`);
    }
    const bytes = base64 === undefined ? Buffer.from(text) : Buffer.from(base64, "base64");
    return [name, hex?.toLowerCase() ?? bytes.toString("hex")] as const;
  });
  return Object.fromEntries(entries);
}

export function formatXattrs(xattrs: Xattrs = {}): string[] {
  return Object.entries(xattrs)
    .flatMap(([name, hex]) => (hex === null ? [] : `${name}=0x${hex}`))
    .sort();
}

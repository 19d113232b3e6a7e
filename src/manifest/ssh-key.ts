// Lines of authorized_keys. A key that sshd cannot read is skipped without a word, and can lock everyone out.
import { ECDH } from "node:crypto";
import { required, wordsOf } from "../base/parse.js";

export interface KeyFault {
  /** Follows the name of the place, as in "system.root.sshKeys[0] is cut short". It never quotes the key. */
  readonly message: string;
  readonly hint: string;
}

interface KeyLine {
  readonly options: string;
  readonly type: string;
  readonly data: string;
  /** With the space before it. */
  readonly comment: string;
}

/** How many fields follow the type's name in a key's data, by RFC 4253, 5656 and 8709 and OpenSSH's PROTOCOL.u2f. */
const FIELD_COUNTS = new Map(
  Object.entries({
    "ssh-ed25519": 1,
    "ssh-rsa": 2,
    "ssh-dss": 4,
    "ecdsa-sha2-nistp256": 2,
    "ecdsa-sha2-nistp384": 2,
    "ecdsa-sha2-nistp521": 2,
    "sk-ssh-ed25519@openssh.com": 2,
    "sk-ecdsa-sha2-nistp256@openssh.com": 3,
  }),
);
const CURVES = new Map(Object.entries({ nistp256: "prime256v1", nistp384: "secp384r1", nistp521: "secp521r1" }));
const ED25519_BYTES = 32;
const RSA_BITS = { least: 1024, most: 16_384 };
/** sshd reads no longer line. */
const LONGEST_LINE = 16_384;
/** Several times the lines of the largest key in the narrowest window. */
const MOST_PIECES = 200;

const SWITCHES = wordsOf("agent-forwarding port-forwarding pty user-rc x11-forwarding touch-required verify-required");
const FLAG_OPTIONS = ["restrict", "cert-authority", ...SWITCHES, ...SWITCHES.map((name) => `no-${name}`)];
const VALUE_OPTIONS = wordsOf("command environment expiry-time from permitlisten permitopen principals tunnel");

const KEY_LINE = /^(?:((?:[^\s"]|"(?:[^"\\]|\\.)*")+)\s+)??((?:ssh|ecdsa|sk)-[\w@.-]+)\s+([A-Za-z0-9+/=]+)(\s.*)?$/s;
const COPY_AGAIN = "Copy the whole line from the .pub file again.";

/** Joins a key that a mail program, a terminal or YAML's own folding has spread over several lines. */
export function unwrapKey(text: string): string {
  const line = splitLine(text);
  if (!line) return text;
  let { data, comment } = line;
  for (let pieces = 1; pieces < MOST_PIECES && lacksData(line.type, data); pieces++) {
    const [skipped, piece] = /^\s+([A-Za-z0-9+/=]+)(?=\s|$)/.exec(comment) ?? [];
    if (skipped === undefined || piece === undefined || (!skipped.includes("\n") && isPlainComment(comment))) break;
    data += piece;
    comment = comment.slice(skipped.length);
  }
  // A second key must not become the first one's comment.
  if (lacksData(line.type, data) || hasKey(comment)) return text;
  const isOneLine = data === line.data && !/[\t\n]/.test(text.replace(/\n$/, ""));
  if (isOneLine) return text;
  return [line.options, line.type, data, ...wordsOf(comment)].join(" ").trimStart();
}

/** Why sshd would not take this line, if it would not. */
export function keyFault(text: string): KeyFault | undefined {
  const line = splitLine(text);
  if (!line) return notAKey(text.trim());
  const { options, type, data, comment } = line;
  if (hasKey(comment)) return { message: "holds more than one key", hint: "Give each key an entry of its own." };
  const fault = (isCertificate(type) ? certificateFault(type, data) : dataFault(type, data)) ?? optionsFault(options);
  return fault ?? (/[\x00-\x1f]/.test(text.replace(/\n$/, "")) ? notAKey(text) : undefined);
}

export function keyType(text: string): string | undefined {
  return splitLine(text)?.type;
}

/** `authorized_keys` cannot hold one. It gets only a notice, since `ssh-keygen` takes it, and so did release 0.1.0. */
export function isCertificate(type: string | undefined): boolean {
  return type?.includes("-cert-") ?? false;
}

function certificateFault(type: string, data: string): KeyFault | undefined {
  const [name] = fieldsOf(Buffer.from(data, "base64").subarray(0, 4 + type.length)) ?? [];
  return name?.toString() === type ? undefined : { message: "is cut short or damaged", hint: COPY_AGAIN };
}

function splitLine(text: string): KeyLine | undefined {
  const match = text.length > LONGEST_LINE ? null : KEY_LINE.exec(text.trim());
  if (!match) return undefined;
  const [, options = "", type, data, comment = ""] = match;
  return type === undefined || data === undefined ? undefined : { options, type, data, comment };
}

/** A word such as "laptop" is base64 too, and must not complete a key that was cut short by as many letters. */
function isPlainComment(text: string): boolean {
  return /^\s*[A-Za-z][a-z]+\d*(\s[^@]*)?$/.test(text);
}

function hasKey(text: string): boolean {
  return /\s(ssh|ecdsa|sk)-[\w@.-]+\s+AAAA/.test(text);
}

function notAKey(text: string): KeyFault {
  if (/PRIVATE KEY|^PuTTY-User-Key-File/.test(text)) {
    return { message: "is a private key, which must stay secret", hint: "Give the line of the .pub file beside it." };
  }
  if (/^-+ ?BEGIN /.test(text)) {
    return { message: "is not in OpenSSH's format", hint: "`ssh-keygen -i -f FILE` converts a key." };
  }
  const message = "must be a public key, as one line of an authorized_keys file";
  if (/^\S+\.pub$/.test(text)) return { message, hint: "Give the content of that file, not its name." };
  return { message, hint: 'Such a line starts with the type, as in "ssh-ed25519 AAAA".' };
}

function lacksData(type: string, data: string): boolean {
  if (isCertificate(type)) return data.length % 4 !== 0;
  const fields = fieldsOf(Buffer.from(data, "base64"));
  const count = FIELD_COUNTS.get(fields?.[0]?.toString() ?? type) ?? 0;
  return data.length % 4 !== 0 || !fields || fields.length <= count;
}

function dataFault(type: string, data: string): KeyFault | undefined {
  const bytes = Buffer.from(data, "base64");
  const [name, ...fields] = fieldsOf(bytes) ?? [];
  const actual = name?.toString();
  if (actual !== undefined && actual !== type && FIELD_COUNTS.has(actual)) {
    return { message: `says ${type}, but its data is a key of the type ${actual}`, hint: COPY_AGAIN };
  }
  if (!FIELD_COUNTS.has(type)) {
    return {
      message: "is of a type that sshd does not know",
      hint: `It knows ${[...FIELD_COUNTS.keys()].join(", ")}.`,
    };
  }
  const isWhole = actual === type && fields.length === FIELD_COUNTS.get(type) && bytes.toString("base64") === data;
  if (!isWhole || !isSound(type, fields)) return { message: "is cut short or damaged", hint: COPY_AGAIN };
  const bits = type === "ssh-rsa" ? bitsOf(required(fields[1], "the modulus")) : RSA_BITS.least;
  if (bits >= RSA_BITS.least) return undefined;
  const hint = "Make a new one with `ssh-keygen -t ed25519`.";
  return { message: `is an RSA key of ${bits} bits, and sshd wants at least ${RSA_BITS.least}`, hint };
}

/** Each field is its length and then its bytes. Nothing, if the data ends inside one. */
function fieldsOf(bytes: Buffer): Buffer[] | undefined {
  const fields: Buffer[] = [];
  for (let at = 0; at < bytes.length; ) {
    const start = at + 4;
    at = start > bytes.length ? Infinity : start + bytes.readUInt32BE(at);
    if (at > bytes.length) return undefined;
    fields.push(bytes.subarray(start, at));
  }
  return fields;
}

function isSound(type: string, fields: readonly Buffer[]): boolean {
  const [first, second] = fields;
  // The last field of a security key is text, the name of its application.
  if (type.startsWith("sk-") && fields.at(-1)?.includes(0)) return false;
  if (type.includes("ed25519")) return first?.length === ED25519_BYTES;
  const curve = /nistp\d+/.exec(type)?.[0];
  if (curve !== undefined) return first?.toString() === curve && isOnCurve(second, curve);
  const isNegative = (number: Buffer): boolean => (number[0] ?? 0) >= 0x80;
  return fields.every((number) => !isNegative(number) && bitsOf(number) <= RSA_BITS.most);
}

function isOnCurve(point: Buffer | undefined, curve: string): boolean {
  const name = CURVES.get(curve);
  if (!point || name === undefined) return false;
  try {
    return point.equals(ECDH.convertKey(point, name) as Buffer);
  } catch {
    return false;
  }
}

function bitsOf(number: Buffer): number {
  return BigInt(`0x0${number.toString("hex")}`).toString(2).length;
}

function optionsFault(options: string): KeyFault | undefined {
  const withoutValues = options.replace(/"(?:[^"\\]|\\.)*"/g, '""').toLowerCase();
  const names = options === "" ? [] : withoutValues.split(",");
  const isKnown = (option: string): boolean =>
    FLAG_OPTIONS.includes(option) || VALUE_OPTIONS.some((name) => option === `${name}=""`);
  if (names.every(isKnown)) return undefined;
  return {
    message: "starts with something that is neither the key's type nor one of sshd's options",
    hint: 'Options are joined by commas, and their values are quoted: restrict,from="192.0.2.1"',
  };
}

import { groupsOf, usersOf } from "../../base/accounts.js";
import { Tree } from "../../base/tree.js";
import { damaged, type Entry, fromRaw, type PaxRecord } from "../../archive/entry.js";

const VERSION = 2;
const NO_ID = 0xffff_ffff;
/** The kernel's tags, for an entry without a name and with one. */
const TAGS: Partial<Record<string, readonly number[]>> = {
  user: [0x01, 0x02],
  group: [0x04, 0x08],
  mask: [0x10],
  other: [0x20],
};

/**
 * Turns ACLs that are written as text into the extended attributes that hold them. Left to `tar`, their names
 * would mean this machine's users and not the target's.
 */
export function withNumericAcls(entry: Entry, system: Tree): Entry {
  const { records = [] } = entry;
  if (!records.some(([key]) => key.startsWith("SCHILY.acl."))) return entry;
  const converted = records.flatMap(([key, value]): PaxRecord[] => {
    if (!key.startsWith("SCHILY.acl.")) return [[key, value]];
    const attribute = key.replace("SCHILY.acl.", "SCHILY.xattr.system.posix_acl_");
    const isNeeded = /\.(access|default)$/.test(key) && value !== "" && !records.some(([other]) => other === attribute);
    return isNeeded ? [[attribute, encode(value, entry, system).toString("latin1")]] : [];
  });
  return { ...entry, records: converted };
}

function encode(text: string, { path }: Entry, system: Tree): Buffer {
  const lines = text
    .replace(/#.*/g, "")
    .split(/[,\n]/)
    .map((line) => line.trim());
  const rules = lines.filter(Boolean).map((line) => {
    const [kind = "", name = "", rights = "", storedId] = line.split(":");
    const tag = TAGS[kind]?.[name === "" ? 0 : 1];
    const id = name === "" ? NO_ID : idOf(kind, name, storedId, system);
    if (tag === undefined || id === undefined)
      throw damaged(`the ACL of ${fromRaw(path)} has "${fromRaw(line)}", which means nothing in the target`);
    return {
      tag,
      id,
      bits: Number(rights.includes("r")) * 4 + Number(rights.includes("w")) * 2 + Number(rights.includes("x")),
    };
  });
  const bytes = Buffer.alloc(4 + 8 * rules.length);
  let at = bytes.writeUInt32LE(VERSION);
  for (const { tag, id, bits } of rules.sort((a, b) => a.tag - b.tag || a.id - b.id)) {
    at = bytes.writeUInt32LE(id, bytes.writeUInt16LE(bits, bytes.writeUInt16LE(tag, at)));
  }
  return bytes;
}

/** Owners go by number, so a number in the archive comes first. A name that the target lacks may be this machine's. */
function idOf(kind: string, name: string, storedId: string | undefined, system: Tree): number | undefined {
  const number = [storedId, name].find((text) => /^\d{1,10}$/.test(text ?? "") && Number(text) < NO_ID);
  if (number !== undefined) return Number(number);
  return [system, new Tree("/")].flatMap(kind === "user" ? usersOf : groupsOf).find((account) => account.name === name)
    ?.id;
}

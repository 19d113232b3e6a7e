// The one reader and writer of /etc/passwd, group, shadow, gshadow, subuid and subgid.
import { split } from "./parse.js";

/** A line, split at its colons. */
export type Fields = readonly [name: string, ...rest: string[]];

/** Where the fields are in each file. `members` holds for /etc/gshadow too. */
export const PASSWD = { password: 1, id: 2, gid: 3, description: 4, home: 5, shell: 6 } as const;
export const GROUP = { id: 2, members: 3 } as const;
export const SHADOW = { password: 1, lastChange: 2, expiry: 7 } as const;

/** A user or a group. */
export interface Account {
  readonly name: string;
  readonly id: number;
}

export interface UserAccount extends Account {
  readonly gid: number;
  readonly home: string;
}

interface Line {
  fields: Fields;
  /** As they were read or last written. Only these keep text that is not UTF-8. */
  bytes: Buffer;
}

/** Comments, empty lines, and the lines that bring in accounts from NIS. */
const NO_RECORD = /^([#+-]|$)/;

/** A file of colon-separated records. A line that is not changed keeps its place and its bytes, whatever it holds. */
export class AccountTable {
  isChanged = false;
  #lines: Line[] = [];
  /** The first line of each name, which is the one that the C library finds. */
  readonly #byName = new Map<string, Line>();

  /** A missing file is an empty table. */
  constructor(content: string | Uint8Array = "") {
    const lines = Buffer.from(content).toString("latin1").split("\n");
    if (lines.at(-1) === "") lines.pop();
    for (const bytes of lines.map((line) => Buffer.from(line, "latin1"))) {
      this.#append({ fields: split(String(bytes), ":"), bytes });
    }
  }

  /** Every line, also those that are no record. */
  lines(): Fields[] {
    return this.#lines.map(({ fields }) => fields);
  }

  records(): Fields[] {
    return this.lines().filter(isRecord);
  }

  /** The records of /etc/passwd or /etc/group that have an id. */
  accounts(): (Account & { readonly fields: Fields })[] {
    const numbered = this.records().filter((fields) => /^\d+$/.test(fieldOf(fields, PASSWD.id)));
    return numbered.map((fields) => ({ name: fields[0], id: Number(fields[PASSWD.id]), fields }));
  }

  get(name: string): Fields | undefined {
    return this.#byName.get(name)?.fields;
  }

  /** Replaces the record of that name, or adds one at the end. */
  set(fields: Fields): void {
    const line = this.#byName.get(fields[0]);
    if (line) {
      this.#change(line, fields);
      return;
    }
    this.#append({ fields, bytes: Buffer.from(fields.join(":")) });
    this.isChanged = true;
  }

  remove(name: string): void {
    const line = this.#byName.get(name);
    if (line) this.#keep((other) => other !== line);
  }

  /** Replaces each record by what `change` returns, and removes those for which it returns nothing. */
  rewrite(change: (record: Fields) => Fields | undefined): void {
    this.#keep((line) => {
      const fields = isRecord(line.fields) ? change(line.fields) : line.fields;
      if (fields) this.#change(line, fields);
      return fields !== undefined;
    });
  }

  /** The last line gets its line end, if it had none. */
  toBuffer(): Buffer {
    const end = Buffer.from("\n");
    return Buffer.concat(this.#lines.flatMap(({ bytes }) => [bytes, end]));
  }

  toString(): string {
    return String(this.toBuffer());
  }

  #append(line: Line): void {
    this.#lines.push(line);
    if (!this.#byName.has(line.fields[0])) this.#byName.set(line.fields[0], line);
  }

  #change(line: Line, fields: Fields): void {
    if (fields.join(":") === line.fields.join(":")) return;
    line.fields = fields;
    line.bytes = Buffer.from(fields.join(":"));
    this.isChanged = true;
  }

  #keep(isKept: (line: Line) => boolean): void {
    const kept = this.#lines.filter(isKept);
    this.isChanged ||= kept.length < this.#lines.length;
    this.#lines = [];
    this.#byName.clear();
    for (const line of kept) this.#append(line);
  }
}

function isRecord([name]: Fields): boolean {
  return !NO_RECORD.test(name);
}

/** A field that a short record lacks is empty, as it is for the C library. */
export function fieldOf(record: Fields, index: number): string {
  return record[index] ?? "";
}

/** A short record is filled up with empty fields. `index` is never that of the name. */
export function withField(record: Fields, index: number, value: string): Fields {
  const rest = Array.from({ length: Math.max(record.length - 1, index) }, (_, at) => fieldOf(record, at + 1));
  return [record[0], ...rest.with(index - 1, value)];
}

/** Of a record of /etc/group or /etc/gshadow. */
export function membersOf(group: Fields): string[] {
  return fieldOf(group, GROUP.members).split(",").filter(Boolean);
}

export function withMembers(group: Fields, members: Iterable<string>): Fields {
  return withField(group, GROUP.members, [...members].join(","));
}

interface Files {
  read(path: string): string | undefined;
}

export function usersOf(system: Files): UserAccount[] {
  return new AccountTable(system.read("/etc/passwd")).accounts().map(({ name, id, fields }) => {
    return { name, id, gid: Number(fields[PASSWD.gid]), home: fieldOf(fields, PASSWD.home) };
  });
}

export function groupsOf(system: Files): Account[] {
  return new AccountTable(system.read("/etc/group")).accounts().map(({ name, id }) => ({ name, id }));
}

/** Of several names for one id, the first counts. */
export function namesById(accounts: readonly Account[]): Map<number, string> {
  return new Map(accounts.toReversed().map(({ id, name }) => [id, name]));
}

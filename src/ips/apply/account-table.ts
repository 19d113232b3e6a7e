/** A file of colon-separated records, such as `etc/passwd`. Lines that are not touched stay exactly as they are. */
export class AccountTable {
  isChanged = false;
  readonly #lines: string[];

  constructor(text: string) {
    this.#lines = text === "" ? [] : text.replace(/\n$/, "").split("\n");
  }

  /** The fields of each record. */
  records(): string[][] {
    return this.#lines.filter((line) => !/^([#+-]|$)/.test(line)).map((line) => line.split(":"));
  }

  get(name: string): string[] | undefined {
    return this.#lines[this.#indexOf(name)]?.split(":");
  }

  set(fields: readonly string[]): void {
    const index = this.#indexOf(fields[0] ?? "");
    const line = fields.join(":");
    if (this.#lines[index] === line) return;
    this.#lines[index < 0 ? this.#lines.length : index] = line;
    this.isChanged = true;
  }

  remove(name: string): void {
    const index = this.#indexOf(name);
    if (index < 0) return;
    this.#lines.splice(index, 1);
    this.isChanged = true;
  }

  toString(): string {
    return this.#lines.map((line) => `${line}\n`).join("");
  }

  #indexOf(name: string): number {
    return this.#lines.findIndex((line) => line === name || line.startsWith(`${name}:`));
  }
}

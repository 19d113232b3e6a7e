import type { AttributeValue } from "../formats/action.js";
import { addAttribute } from "../formats/parse-action.js";

/** An action is asked several things in a row, so the line that was decoded last is kept. */
let decoded: { readonly of: LineAttributes; readonly line: string } | undefined;

/**
 * The attributes of an action, read from its manifest's bytes whenever they are asked for. A Map with its strings takes
 * 1 KB for each file of a package, and this a tenth of that. The line must be plain: single spaces, and no quotes.
 */
export class LineAttributes implements ReadonlyMap<string, AttributeValue> {
  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
    private readonly path: string,
  ) {}

  get(name: string): AttributeValue | undefined {
    if (name === "path") return this.path;
    const line = this.line();
    let found: AttributeValue | undefined;
    for (let at = line.indexOf(name); at > 0; at = line.indexOf(name, at + 1)) {
      const from = at + name.length + 1;
      if (line[at - 1] !== " " || line[from - 1] !== "=") continue;
      const to = line.indexOf(" ", from);
      const value = line.slice(from, to < 0 ? undefined : to);
      if (found === undefined) found = value;
      else found = typeof found === "string" ? [found, value] : [...found, value];
    }
    return found !== undefined && /[ =]/.test(name) ? undefined : found;
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  get size(): number {
    return this.toMap().size;
  }

  keys(): MapIterator<string> {
    const line = this.line();
    const names: string[] = [];
    for (let at = line.indexOf("="); at > 0; ) {
      const name = line.slice(line.lastIndexOf(" ", at) + 1, at);
      if (!names.includes(name)) names.push(name);
      const next = line.indexOf(" ", at);
      at = next < 0 ? next : line.indexOf("=", next);
    }
    return names.values();
  }

  values(): MapIterator<AttributeValue> {
    return this.toMap().values();
  }

  entries(): MapIterator<[string, AttributeValue]> {
    return this.toMap().entries();
  }

  [Symbol.iterator](): MapIterator<[string, AttributeValue]> {
    return this.entries();
  }

  forEach(visit: (value: AttributeValue, name: string, map: ReadonlyMap<string, AttributeValue>) => void): void {
    for (const [name, value] of this) visit(value, name, this);
  }

  // Not `#` methods, which would add a field to each of very many objects.
  private line(): string {
    if (decoded?.of !== this) decoded = { of: this, line: this.bytes.toString("utf8", this.start, this.end) };
    return decoded.line;
  }

  private toMap(): Map<string, AttributeValue> {
    const attributes = new Map<string, AttributeValue>();
    for (const word of this.line().split(" ")) {
      const at = word.indexOf("=");
      if (at > 0) addAttribute(attributes, word.slice(0, at), word.slice(at + 1));
    }
    return attributes;
  }
}

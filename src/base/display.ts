// Text as it is shown to people and to shells.

/** One word for a POSIX shell, whatever `text` holds. */
export function shellQuote(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export function shellJoin(words: readonly string[]): string {
  return words.map(shellQuote).join(" ");
}

/** What a terminal leaves of a line that a progress meter has written again and again, without colours. */
export function lastFrameOf(line: string): string {
  const plain = line.replace(/\x1b(\[[\d;?]*[ -/]*[@-~]|[78])/g, "");
  return plain.split("\r").findLast((frame) => frame.trim() !== "") ?? "";
}

/** Text that is safe to show on a terminal: control characters other than tab and newline become visible. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\t\n]/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** Lines of aligned columns, two spaces apart. Columns whose index is in `rightAligned` are aligned right. */
export function formatTable(rows: readonly (readonly string[])[], rightAligned: readonly number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const pad = (cell: string, column: number): string =>
    rightAligned.includes(column) ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

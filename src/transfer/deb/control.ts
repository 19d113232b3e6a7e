/** One paragraph of a Debian control file. Continuation lines stay in the value, with their indentation. */
export type Stanza = Readonly<Partial<Record<string, string>>>;

export function parseStanzas(text: string): Stanza[] {
  const paragraphs = text.split(/\n{2,}/).filter((paragraph) => paragraph.trim() !== "");
  return paragraphs.map((paragraph) => {
    const fields = [...paragraph.matchAll(/^([^\s:]+):[ \t]*([^\n]*(?:\n[ \t][^\n]*)*)/gm)];
    return Object.fromEntries(fields.map(([, name = "", value = ""]) => [name, value]));
  });
}

export function formatStanzas(stanzas: readonly Stanza[]): string {
  const format = (stanza: Stanza): string =>
    Object.entries(stanza)
      .map(([name, value]) => (value === undefined ? "" : `${name}: ${value}\n`))
      .join("");
  return stanzas.map(format).join("\n");
}

/** A package's own name, and those that it provides. */
export function namesOf({ Package = "", Provides }: Stanza): string[] {
  return [Package, ...(Provides?.split(",").map((entry) => entry.trim().replace(/[\s(:].*/s, "")) ?? [])];
}

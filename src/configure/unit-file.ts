type Value = string | number | undefined | readonly string[];

/** A list repeats its key. */
export type Section = readonly [title: string, settings: Readonly<Record<string, Value>>];

/** A file in systemd's syntax, without the sections that have nothing to say. */
export function formatUnit(sections: readonly Section[]): string {
  const paragraphs = sections.flatMap(([title, settings]) => {
    const lines = Object.entries(settings).flatMap(([key, value]) =>
      [value ?? []].flat().map((one) => `${key}=${one}`),
    );
    return lines.length === 0 ? [] : [`[${title}]\n${lines.join("\n")}\n`];
  });
  return paragraphs.join("\n");
}

export function words(text: string): string[] {
  return text.split(/\s+/).filter((word) => word !== "");
}

/** Reads words of the form `KEY=value`. */
export function pairs(text: string): ReadonlyMap<string, string> {
  return new Map(words(text).map((pair) => pair.split("=") as [string, string]));
}

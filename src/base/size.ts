export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const PREFIXES = "BKMGTP";

/** Reads `8G`, `1.5 GiB`, `4Gi` or `512mb`. Every multiple is a power of 1024, and a bare number is no size. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(?:b|([kmgtp])i?b?)$/i.exec(text.trim());
  if (!match) return undefined;
  const bytes = Math.round(Number(match[1]) * 1024 ** PREFIXES.indexOf((match[2] ?? "B").toUpperCase()));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** `512 B`, `1.5 GiB`, `258 MiB`. */
export function formatSize(bytes: number): string {
  if (bytes < KiB) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), PREFIXES.length - 1);
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(amount < 100 ? 1 : 0))} ${PREFIXES.charAt(power)}iB`;
}

export function roundUp(bytes: number, unit: number): number {
  return Math.ceil(bytes / unit) * unit;
}

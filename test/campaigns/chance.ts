import { createHash } from "node:crypto";

export const SEED = process.env.CAMPAIGN_SEED ?? "1";

/** Numbers from 0 up to 1, which depend only on the seed and on `name`. */
export function chance(name: string) {
  let count = 0;
  return () => createHash("sha256").update(`${SEED} ${name} ${count++}`).digest().readUInt32BE() / 2 ** 32;
}

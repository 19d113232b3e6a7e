// Each parser gets a sound sample with seeded damage. It must answer or refuse in our own words, and never crash.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { GharialError } from "../../src/base/errors.js";
import { scratch } from "../support/commands.js";
import { chance, SEED } from "./chance.js";
import { IPS_PARSERS } from "./parsers/ips.js";
import { SYSTEM_PARSERS } from "./parsers/system.js";

const PARSERS = { ...SYSTEM_PARSERS, ...IPS_PARSERS };
const ROUNDS = Number(process.env.CAMPAIGN_ROUNDS ?? 100);
const SPLINTERS = [
  ..."\0\n\r\t \"'\\%&*-/:<=>?@[]{}(),;#$",
  "__proto__",
  "constructor",
  "null",
  "-1",
  "9".repeat(30),
  "1e999",
  "\xff",
  "\xef\xbb\xbf",
  "../",
  "%zz",
];

/** Mostly where the sample says something: archives and disks are nearly all zeros. */
function damage(sample: string, random: () => number) {
  const below = (limit: number) => Math.floor(random() * limit);
  const places = [...sample.matchAll(/[^\0]/g)].map(({ index }) => index);
  let damaged = sample;
  for (let left = 1 + below(3); left > 0; left--) {
    const [at, other, splinter] = [
      places[below(places.length)],
      places[below(places.length)],
      SPLINTERS[below(SPLINTERS.length)],
    ];
    const word = /^\w*/.exec(damaged.slice(at))[0].length;
    const edits = [
      [0, splinter],
      [splinter.length, splinter],
      [word, splinter],
      [1 + below(12), ""],
      [0, sample.slice(other, other + below(40))],
      [1, String.fromCharCode(below(256))],
      [below(4) === 0 ? sample.length : 0, ""],
    ] as const;
    const [removed, inserted] = edits[below(edits.length)];
    damaged = damaged.slice(0, at) + inserted + damaged.slice(at + removed);
  }
  return damaged;
}

test.each(Object.keys(PARSERS))(
  "damage to %s is refused or harmless",
  { timeout: 120_000 + 100 * ROUNDS },
  async (name) => {
    const [make, parse] = PARSERS[name];
    const sample = Buffer.from(typeof make === "string" ? make : await make()).toString("latin1");
    const [file, random] = [join(scratch(), "input"), chance(name)];
    writeFileSync(file, sample, "latin1");
    expect((await parse(file))?.problems ?? []).toEqual([]);
    for (let round = 0; round < ROUNDS; round++) {
      const input = damage(sample, random);
      writeFileSync(file, input, "latin1");
      try {
        await parse(file);
      } catch (error) {
        expect(
          error,
          `seed ${SEED}, round ${round}: ${JSON.stringify(input.slice(0, 600))}\n${error.stack}`,
        ).toBeInstanceOf(GharialError);
      }
    }
  },
);

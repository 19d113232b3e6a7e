import fc from "fast-check";
import { expect, test } from "vitest";
import { matchesGlob } from "../../src/base/glob.js";

test("patterns match as the regular expression of the same meaning does", () => {
  const text = (signs: string) => fc.string({ unit: fc.constantFrom(...signs), maxLength: 7 });
  fc.assert(
    fc.property(text("ab"), text("ab*?"), (name, pattern) => {
      const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`);
      expect(matchesGlob(name, pattern)).toBe(expression.test(name));
    }),
    { seed: 1, numRuns: 2000 },
  );
});

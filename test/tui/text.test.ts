import fc from "fast-check";
import { expect, test } from "vitest";
import { abilitiesOf, fit, forTerminal, widthOf, wrap } from "../../src/tui/text.js";

const text = fc.string({ unit: fc.constantFrom(..."ab ä日本。\n"), size: "large" });

test("wrapping loses only spaces, and keeps to the width", () => {
  const holds = fc.property(text, fc.integer({ min: 2, max: 40 }), (given, width) => {
    const lines = wrap(given, width);
    expect(lines.join("").replace(/\s/g, "")).toBe(given.replace(/\s/g, ""));
    expect(Math.max(...lines.map(widthOf))).toBeLessThanOrEqual(width);
    expect(widthOf(fit(given.replaceAll("\n", ""), width))).toBe(width);
  });
  fc.assert(holds, { seed: 1 });
});

test("no text can steer a terminal, and one without UTF-8 gets only ASCII", () => {
  const [rich, poor] = [abilitiesOf({ TERM: "xterm", LANG: "C.UTF-8" }), abilitiesOf({ TERM: "vt220" })];
  const holds = fc.property(fc.string({ unit: "binary" }), (given) => {
    expect(forTerminal(`${given}\x1b\x9b\u202e`, rich)).not.toMatch(/[^\P{Cc}\n]|\p{Cf}/u);
    expect(forTerminal(given, poor)).toMatch(/^[\n -~]*$/);
  });
  fc.assert(holds, { seed: 1 });
  expect(forTerminal("Größe café 日", poor)).toBe("Groesse cafe ?");
});

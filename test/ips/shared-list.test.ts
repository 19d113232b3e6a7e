import fc from "fast-check";
import { expect, test } from "vitest";
import { readerOf, shareList } from "../../src/ips/payload/jobs.js";

test("a shared list gives back each item, and nothing past its end", () => {
  const names = fc.array(fc.record({ file: fc.string({ unit: "binary" }) }), { maxLength: 400, size: "max" });
  const property = fc.property(names, (items) => {
    const at = readerOf(shareList(items));
    expect([...items.keys(), items.length, items.length + 1000].map(at)).toEqual([...items, undefined, undefined]);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

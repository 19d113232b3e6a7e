import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../src/base/package.js";
import { type Benchmark, type Comparison, timeWithMemory } from "./measure.js";

const ROUNDS = 5;

/** Fills a cache, and prints the seconds that the queries take. It runs by itself, so that its memory can be seen. */
const PROGRAM = `
import { DataCache, DataObject } from ${JSON.stringify(packagePath("dist/lib/engine.js"))};
const [count, children, repeats] = process.argv.slice(2).map(Number);
const cache = new DataCache();
const objects = Array.from({ length: count }, (_, n) => new DataObject(n % 2 ? "odd" : "even", { value: n % 100 }));
for (let n = count - 1; n > 0; n--) objects[Math.floor((n - 1) / children)].insert(objects[n]);
cache.persistent.insert(objects[0]);
const paths = ["//odd.value", "//even//odd", "//even=42/odd", "//[@DataObject]//[value=7#1]", "//even//odd[?3]"];
const query = () => paths.forEach((path) => cache.query(path));
query();
const started = performance.now();
for (let round = 0; round < repeats; round++) query();
console.log((performance.now() - started) / 1000);
`;

/** Growth is linear if a cache of four times the size costs no more than four times the queries. */
export const measure: Benchmark = (folder) => {
  const program = join(folder, "queries.mjs");
  writeFileSync(program, PROGRAM);
  const shapes = { "a bushy tree": 10, "a chain": 1 };
  return Object.entries(shapes).map(([shape, children]): Comparison => {
    const run = (count: number, repeats: number): { stdout: string; megabytes: number } =>
      timeWithMemory([process.execPath, program, ...[count, children, repeats].map(String)]);
    const rounds = Array.from({ length: ROUNDS }, () => ({ large: run(100_000, 4), small: run(25_000, 16) }));
    return {
      work: `20 queries on ${shape} of 100,000 objects`,
      peer: "80 on 25,000",
      ours: rounds.map(({ large }) => Number(large.stdout)),
      theirs: rounds.map(({ small }) => Number(small.stdout)),
      target: 2,
      note: `${Math.max(...rounds.map(({ large }) => large.megabytes))} MB of at most 200`,
    };
  });
};

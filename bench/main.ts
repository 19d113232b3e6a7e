import { readdirSync } from "node:fs";
import { formatTable } from "../src/base/display.js";
import { temporaryFolder } from "../src/base/files.js";
import { type Benchmark, type Comparison, median } from "./measure.js";

const SUFFIX = ".bench.ts";
const known = readdirSync(new URL(".", import.meta.url))
  .filter((file) => file.endsWith(SUFFIX))
  .map((file) => file.slice(0, -SUFFIX.length));
const wanted = process.argv.length > 2 ? process.argv.slice(2) : known;
const unknown = wanted.find((name) => !known.includes(name));
if (unknown !== undefined) throw new Error(`There is no benchmark "${unknown}". Choose from: ${known.join(", ")}.`);

const rows = [["Work", "Gharial", "Peer", "", "Ratio", "Target", "Note"]];
for (const name of wanted) {
  console.error(`Measuring ${name}`);
  const { measure } = (await import(`./${name}${SUFFIX}`)) as { measure: Benchmark };
  using folder = temporaryFolder("/var/tmp");
  try {
    rows.push(...(await measure(folder.path)).map(toRow));
  } catch (error) {
    // The others take most of an hour, and their figures are still good.
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  }
}
console.log(formatTable(rows).join("\n"));

function toRow({ work, peer, ours, theirs, target, note = "", unit }: Comparison): string[] {
  const ratio = median(ours) / median(theirs);
  const verdict = target === undefined ? "" : `${target} ${ratio <= target ? "met" : "MISSED"}`;
  const show = unit ? (bytes: readonly number[]): string => `${median(bytes)} bytes` : spread;
  return [work, show(ours), peer, show(theirs), ratio.toFixed(2), verdict, note];
}

/** The median, then the least and the greatest. */
function spread(seconds: readonly number[]): string {
  const [scale, unit] = median(seconds) < 1 ? [1000, "ms"] : [1, "s"];
  const show = (value: number): number => Number((value * scale).toPrecision(3));
  return `${show(median(seconds))} ${unit} (${show(Math.min(...seconds))}-${show(Math.max(...seconds))})`;
}

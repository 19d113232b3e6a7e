// Writes the manual pages and the completions, and adds to the record of what must keep working. It never takes from
// that record: whatever is recorded and gone is an error. With --check it writes nothing, and what is outdated is one too.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { readIfPresent } from "../src/base/files.js";
import { MANUALS, manualFiles } from "./manuals/files.js";
import { readHelp } from "./manuals/help.js";
import { flagLines, typeLines } from "./surface.js";

const help = readHelp();
const files = new Map([...manualFiles(help)].map(([path, text]) => [join(MANUALS, path), text]));
const faults: string[] = [];

for (const [name, lines] of Object.entries({ flags: flagLines(help), ...typeLines() })) {
  const file = `compat/${name}.txt`;
  const [recorded, present] = [readIfPresent(file)?.split("\n").filter(Boolean) ?? [], new Set(lines)];
  faults.push(
    ...recorded
      .filter((line) => !present.has(line))
      .map((line) => `${file}: this is gone, and programs may use it: ${line}`),
  );
  files.set(file, `${[...new Set([...recorded, ...lines])].sort().join("\n")}\n`);
}
for (const [file, text] of files) {
  if (readIfPresent(file) === text) continue;
  if (process.argv.includes("--check")) {
    faults.push(`${file} is outdated. Run \`npm run generate\`.`);
  } else {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text);
  }
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;

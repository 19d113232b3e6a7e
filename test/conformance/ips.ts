import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { temporaryFolder } from "../../src/base/files.js";
import { checkDepot } from "./ips-depot.js";
import { checkCatalogs, checkRealManifests, checkVersions } from "./ips-formats.js";
import { checkSourceTools } from "./ips-source-tools.js";
import { built, tally } from "./ips-support.js";

const [data, only] = process.argv.slice(2);
using scratch = temporaryFolder();

await checkVersions(data);
await checkRealManifests(data, scratch.path);
await checkSourceTools(data, scratch.path);
await checkCatalogs(data, scratch.path);
await checkDepot(data, scratch.path);
if (only !== "--no-scenarios") replayScenarios();
console.log(`${tally.passed} passed, ${tally.failed} failed`);
process.exitCode = tally.failed > 0 ? 1 : 0;

function replayScenarios() {
  const scenarios = readdirSync(join(data, "scenarios")).map((name) => join(data, "scenarios", name));
  const args = [join(data, "replay.mjs"), built("bin/pkg.js"), ...scenarios];
  const env = { ...process.env, REPLAY_JOBS: String(availableParallelism()) };
  const { stdout, stderr } = spawnSync(process.execPath, args, { env, encoding: "utf8", maxBuffer: 1 << 28 });
  const passed = Number(/^(\d+) passed, \d+ failed$/m.exec(stdout)?.[1] ?? 0);
  console.log(
    (stdout + stderr).replace(/^(\d+) passed, \d+ failed$/m, `$1 of ${scenarios.length} scenarios pass`).trim(),
  );
  tally.passed += passed;
  tally.failed += scenarios.length - passed;
}

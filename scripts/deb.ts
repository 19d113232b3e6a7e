// Writes the package that an install puts into each system, for the default release or for the suite that is named.
import { Logger } from "../src/base/log.js";
import { DEFAULT_SUITE, HOST, releaseOf, SUITES } from "../src/platform/index.js";
import { buildOwnPackage } from "../src/transfer/deb/own-package.js";

const [wanted = DEFAULT_SUITE] = process.argv.slice(2);
const suite = SUITES.find((known) => known === wanted);
if (!suite) throw new Error(`There is no suite "${wanted}". Choose from: ${SUITES.join(", ")}.`);
console.log(
  await buildOwnPackage({ release: releaseOf(suite), architecture: HOST }, `out/${suite}`, { log: new Logger() }),
);

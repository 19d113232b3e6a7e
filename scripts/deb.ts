// Writes the package that an install puts into each system, for Debian 13 or for the suite that is named.
import { Logger } from "../src/base/log.js";
import { SUITES } from "../src/manifest/schema/software.js";
import { buildOwnPackage } from "../src/transfer/deb/own-package.js";

const [wanted = "trixie"] = process.argv.slice(2);
const suite = SUITES.find((known) => known === wanted);
if (!suite) throw new Error(`There is no suite "${wanted}". Choose from: ${SUITES.join(", ")}.`);
console.log(await buildOwnPackage(suite, `out/${suite}`, { log: new Logger() }));

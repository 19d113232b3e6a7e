import { InputError } from "../../../base/errors.js";
import { unique } from "../../../ips/collections.js";
import { parseAction } from "../../../ips/formats/action.js";
import { type Fmri, formatFmri, type PackageId, parseFmri } from "../../../ips/formats/fmri.js";
import { readLines } from "../../../ips/formats/ini.js";
import { checkEach } from "../../../ips/formats/manifest.js";
import { Version } from "../../../ips/formats/version.js";
import { checkRepository, type Fault, quarantine } from "../../../ips/repository/check.js";
import { print, printJson } from "../../output.js";
import { EXIT_FAILURE } from "../../report.js";
import { usageError } from "../arguments.js";
import { JSON_OPTION } from "../listing.js";
import type { Subcommand } from "../program.js";
import { localRepository, PUBLISHERS, publishersIn } from "../repository-options.js";

type Exemption = (owner: PackageId, target: Fmri) => boolean;

export const verify: Subcommand = {
  summary: "Check catalogs, manifests, signatures, payloads and dependencies",
  options: {
    "-d": "Also check optional and incorporate dependencies",
    "-i FILE": "Pass over the dependencies in this file, each a line: pkg=NAME depend=NAME",
    "--disable dependency": "Check no dependencies",
    ...PUBLISHERS,
    ...JSON_OPTION,
  },
  async run(args, context) {
    args.oneOf("--disable", "-d");
    args.oneOf("--disable", "-i");
    if (args.all("--disable").some((what) => what !== "dependency"))
      throw usageError("only dependency can be disabled");
    const exemptions = args.all("-i").flatMap(readExemptions);
    const repository = localRepository(args);
    const faults = await checkRepository(repository, publishersIn(repository, args.all("-p")), {
      ...context,
      dependencies: args.has("--disable") ? "none" : args.has("-d") ? "all" : "needed",
      isIgnored: (owner, target) => exemptions.some((exempts) => exempts(owner, target)),
    });
    if (args.has("--json")) printJson(faults.map((fault) => ({ subject: subjectOf(fault), message: fault.message })));
    else printFaults(faults);
    return faults.length > 0 ? EXIT_FAILURE : 0;
  },
};

export const fix: Subcommand = {
  summary: "Move what is damaged into quarantine, and rebuild",
  options: { "-v": "Show each fault", ...PUBLISHERS },
  async run(args, context) {
    const repository = localRepository(args);
    const faults = await checkRepository(repository, publishersIn(repository, args.all("-p")), {
      ...context,
      dependencies: "none",
    });
    if (args.has("-v")) printFaults(faults);
    if (faults.length === 0) return 0;
    const folder = await quarantine(repository, faults, context);
    if (faults.some(({ damaged }) => damaged)) print(`What was damaged is now in ${folder}.`);
    const affected = unique(faults.filter(({ id }) => id).map(subjectOf));
    if (affected.length > 0) print(["These packages must be published or copied again:", ...affected].join("\n  "));
    return 0;
  },
};

function printFaults(faults: readonly Fault[]): void {
  for (const fault of faults) print(`ERROR: ${subjectOf(fault)}: ${fault.message}`);
}

function subjectOf({ id, publisher }: Fault): string {
  return id ? formatFmri(id) : publisher;
}

/** Each line is `pkg=NAME depend=NAME...`, perhaps with `min_ver` and `max_ver` of the first. */
function readExemptions(file: string): Exemption[] {
  const exemptions: Exemption[] = [];
  checkEach(readLines(file), ({ text }) => {
    const entry = parseAction(`unknown ${text.trim()}`);
    const namesIn = (key: string): string[] => entry.all(key).map((one) => parseFmri(one).name);
    const [name] = namesIn("pkg");
    const targets = namesIn("depend");
    if (name === undefined || targets.length === 0)
      throw new InputError("bad-exemption", "expected pkg=NAME depend=NAME");
    const [least, most] = ["min_ver", "max_ver"].map((key) => entry.all(key).map((one) => Version.parse(one))[0]);
    const isInRange = (version: Version): boolean =>
      version.isAtLeast(least ?? version) && (!most || most.isAtLeast(version) || version.isWithin(most));
    exemptions.push(
      (owner, target) => owner.name === name && targets.includes(target.name) && isInRange(owner.version),
    );
  });
  return exemptions;
}

import { describeError, hasCode } from "../../../base/errors.js";
import { compareText, groupBy } from "../../../ips/collections.js";
import { Action } from "../../../ips/formats/action.js";
import { formatFmri, stemOf } from "../../../ips/formats/fmri.js";
import { requirePackages } from "../../../ips/formats/pattern.js";
import type { Image, InstalledPackage } from "../../../ips/image/image.js";
import { Known } from "../../../ips/image/known.js";
import { type Finding, findUnpackaged, verifyPackages } from "../../../ips/image/verify.js";
import { divergences } from "../../../ips/linked/sync.js";
import { Claims, pathKey } from "../../../ips/plan/claims.js";
import { checkImageSignatures } from "../../../ips/signing/image-policy.js";
import type { CommandContext } from "../../command.js";
import { print, printJson } from "../../output.js";
import { EXIT_FAILURE } from "../../report.js";
import type { Arguments } from "../arguments.js";
import { LISTING_OPTIONS, QUIET_OPTION, wantsJson } from "../listing.js";
import type { Subcommand } from "../program.js";
import { openImage } from "./image.js";

const NAME_WIDTH = 70;
const STATUS_WIDTH = 8;

export const verify: Subcommand = {
  summary: "Compare installed packages with the image",
  operands: "[PATTERN...]",
  options: {
    "-v": "Also list the packages that are sound",
    "-p PATH": "Only this path",
    "--unpackaged": "Also list what no package delivers",
    "--unpackaged-only": "List only that",
    "--parsable VERSION": "Print JSON; the version is 0",
    ...QUIET_OPTION,
    ...LISTING_OPTIONS,
  },
  async run(args, context) {
    args.oneOf("-q", "-v");
    const listsUnpackaged = args.oneOf("--unpackaged", "--unpackaged-only") !== undefined;
    const json = wantsJson(args);
    const image = openImage(args);
    const paths = args.has("-p") ? args.all("-p") : undefined;
    const packages = args.has("--unpackaged-only")
      ? []
      : requirePackages(image.packages, args.operands, "that is installed");
    const findings = [
      ...(await verifyPackages(image, packages, { ...context, paths })),
      ...(paths ? [] : await verifySignatures(image, packages, context)),
      ...(paths ? [] : verifyParentDependencies(image, packages)),
    ];
    const claims = new Claims(image);
    const unknown = paths?.filter((path) => claims.on(pathKey(path)).length === 0) ?? [];

    if (json) {
      const errors = findings.map(({ owner, action, problems }) => ({
        package: formatFmri(owner),
        action: action.type,
        key: action.key,
        problems,
      }));
      printJson({ version: 0, errors, unpackaged: listsUnpackaged ? findUnpackaged(image) : [] });
    } else if (!args.has("-q")) {
      printFindings(args, findings, args.has("-v") ? packages : []);
      if (listsUnpackaged) printUnpackaged(image);
    }
    for (const path of unknown) context.log.warning(`no installed package delivers ${path}`);
    return findings.length > 0 ? EXIT_FAILURE : 0;
  },
};

export function printUnpackaged(image: Image): void {
  const unpackaged = findUnpackaged(image);
  if (unpackaged.length > 0) print(["UNPACKAGED", ...unpackaged.map((path) => `\t${path}`)].join("\n"));
}

/** `alsoShown` are listed even if they are sound. */
export function printFindings(
  args: Arguments,
  findings: readonly Finding[],
  alsoShown: readonly InstalledPackage[] = [],
): void {
  const byPackage = groupBy(findings, ({ owner }) => stemOf(owner));
  const names = [...new Set([...byPackage.keys(), ...alsoShown.map(stemOf)])].sort(compareText);
  const line = (name: string, status: string): string => name.padEnd(NAME_WIDTH) + status.padStart(STATUS_WIDTH);
  if (names.length > 0 && !args.has("-H")) print(line("PACKAGE", "STATUS"));
  for (const name of names) {
    print(line(name, byPackage.has(name) ? "ERROR" : "OK"));
    for (const { action, problems } of byPackage.get(name) ?? []) {
      print([`\t${action.type}: ${action.key}`, ...problems.map((problem) => `\t\tERROR: ${problem}`)].join("\n"));
    }
  }
}

function verifyParentDependencies(image: Image, packages: readonly InstalledPackage[]): Finding[] {
  const diverged = image.parent ? divergences(image, image.parent) : [];
  return diverged
    .filter(({ id }) => packages.some(({ name }) => name === id.name))
    .map(({ id, reason }) => ({
      owner: id,
      action: Action.of("depend", { fmri: id.name }),
      problems: [`It ${reason}`],
    }));
}

async function verifySignatures(
  image: Image,
  packages: readonly InstalledPackage[],
  context: CommandContext,
): Promise<Finding[]> {
  const known = await Known.open(image, context);
  const findings: Finding[] = [];
  for (const id of packages) {
    const actions = image.manifestBytes(id).includes("signature ") ? image.manifest(id) : [];
    await checkImageSignatures(image, known, [{ id, actions }], context).catch((error: unknown) => {
      if (!hasCode(error, "bad-signature")) throw error;
      findings.push({
        owner: id,
        action: Action.of("signature", { value: id.name }),
        problems: [describeError(error)],
      });
    });
  }
  return findings;
}

import { readFileSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { split } from "../../base/parse.js";
import { Action } from "../../ips/formats/action.js";
import { toPackages } from "../../ips/formats/catalog.js";
import { readActions } from "../../ips/formats/compact-manifest.js";
import type { PackageId } from "../../ips/formats/fmri.js";
import { attributeValues } from "../../ips/formats/manifest.js";
import { readStoredCatalog } from "../../ips/repository/catalog-files.js";
import type { Repository } from "../../ips/repository/repository.js";
import { ACCOUNTS_PACKAGE } from "./packages.js";

export const ENTIRE = "entire";

const FORMAT = { name: "gharial.format", value: "1" };
const DIGEST = "gharial.digest";

/** A package as one build has it. Its version is the number of the build that last changed it. */
export interface Pin {
  readonly version: number;
  /** The hash of its actions and their content. A package that the system no longer has is obsolete, and has none. */
  readonly digest: string | undefined;
}

/** All the packages of one build, which its `entire` pins. */
export interface Release {
  readonly number: number;
  readonly pins: ReadonlyMap<string, Pin>;
  readonly accounts: readonly Action[];
}

/** The last build in a repository. Before the first it has the number 0. */
export function readRelease(repository: Repository, publisher: string): Release {
  const listed = toPackages(publisher, readStoredCatalog(repository, publisher).entries);
  const newest = (name: string, release?: number): PackageId | undefined =>
    listed
      .filter((one) => one.name === name && (release === undefined || numberOf(one) === release))
      .sort((a, b) => a.version.compare(b.version))
      .at(-1);
  const entire = newest(ENTIRE);
  if (!entire) return { number: 0, pins: new Map(), accounts: [] };

  const actions = actionsOf(repository, entire);
  if (attributeValues(actions, FORMAT.name)[0] !== FORMAT.value) {
    throw new GharialError("unknown-format", `${ENTIRE} in ${repository.root} was made by no build of this release`, {
      hint: "Build into another folder, or under another build.repository.publisher.",
    });
  }
  const pins = new Map<string, Pin>();
  for (const action of actions.filter((one) => one.get("type") === "incorporate")) {
    const [name, version] = split(action.key.replace("pkg:/", ""), "@");
    const isThere = newest(name, Number(version)) !== undefined;
    if (isThere) pins.set(name, { version: Number(version), digest: action.get(DIGEST) });
  }
  const holder = newest(ACCOUNTS_PACKAGE, pins.get(ACCOUNTS_PACKAGE)?.version);
  const accounts = (holder ? actionsOf(repository, holder) : []).filter(({ type }) => ["user", "group"].includes(type));
  return { number: numberOf(entire), pins, accounts };
}

/** Pinning an obsolete version is what removes a package from the machines that have it. */
export function entireOf(pins: ReadonlyMap<string, Pin>, summary: string): Action[] {
  const depend = ([name, { version, digest }]: [string, Pin]): Action[] => [
    Action.of("depend", { type: "incorporate", fmri: `pkg:/${name}@${version}`, [DIGEST]: digest }),
    ...(digest === undefined ? [] : [Action.of("depend", { type: "require", fmri: `pkg:/${name}` })]),
  ];
  const sorted = [...pins].sort(([a], [b]) => (a < b ? -1 : 1));
  return [
    Action.of("set", { name: "pkg.summary", value: summary }),
    Action.of("set", FORMAT),
    ...sorted.flatMap(depend),
  ];
}

export function actionsOf(repository: Repository, id: PackageId): Action[] {
  const file = repository.manifestFile(id);
  return readActions(readFileSync(file), file);
}

function numberOf({ version }: PackageId): number {
  return Number.parseInt(version.toString(), 10);
}

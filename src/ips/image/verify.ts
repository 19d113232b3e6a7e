import { readlinkSync, type Stats } from "node:fs";
import { describeError, GharialError } from "../../base/errors.js";
import { isRoot } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { required } from "../../base/parse.js";
import { Accounts } from "../apply/accounts.js";
import { isPreservedLink, preservation } from "../apply/preserve.js";
import { View } from "../apply/view.js";
import { own } from "../collections.js";
import { statIfPresent } from "../disk.js";
import { type Action, formatMode, modeOf, requireAttribute } from "../formats/action.js";
import { contentDigest, sizeIn } from "../formats/payloads.js";
import { formatTimestamp } from "../formats/time.js";
import { hardlinkTarget, imagePath } from "../formats/validate.js";
import { readXattrs, xattrsFor } from "../payload/attributes.js";
import { batchesOf, runJobs } from "../payload/pool.js";
import { digestFile } from "../payload/store.js";
import { Claims, type Delivered, dehydratedIn, pathKey, pkginfoPath } from "../plan/claims.js";
import { isInForce } from "../plan/mediation.js";
import { DEHYDRATED, listProperty } from "./config.js";
import type { Image, InstalledPackage } from "./image.js";

export interface Finding extends Delivered {
  readonly problems: readonly string[];
}

export interface VerifyOptions extends Operation {
  /** Looks only at the actions with these paths. */
  readonly paths?: readonly string[] | undefined;
}

/** Compares installed packages with the image, and returns the actions that are not as they should be. */
export async function verifyPackages(
  image: Image,
  packages: readonly InstalledPackage[],
  options: VerifyOptions = {},
): Promise<Finding[]> {
  const view = new View(image.root);
  const accounts = new Accounts((path) => view.read(path));
  const paths = options.paths?.map(imagePath);
  const isWanted = (action: Action): boolean => !paths || (action.hasPath && paths.includes(imagePath(action.key)));
  const wanted = deliveredBy(image, packages).filter(({ action }) => isWanted(action));
  const findings: Finding[] = [];
  for (const { items, log } of batchesOf(wanted, options.log)) {
    findings.push(...(await verifyActions(items, new Inspector(view, accounts), image, { ...options, log })));
  }
  return findings;
}

async function verifyActions(
  all: readonly Delivered[],
  inspector: Inspector,
  image: Image,
  options: Operation,
): Promise<Finding[]> {
  const findings = all.map((delivered) => ({ ...delivered, problems: inspector.inspect(delivered) }));
  const files = findings.flatMap((finding) => {
    const file = inspector.toHash.get(finding.action);
    return file === undefined ? [] : { ...finding, file };
  });
  const jobs = files.map(({ action, file }) => ({ file, algorithm: contentDigest(action).algorithm }));
  const sizes = files.map(({ action }) => sizeIn(action) ?? 0);
  const outcomes = await runJobs("digest", jobs, { ...options, sizes });
  for (const [index, { owner, action, problems, file }] of files.entries()) {
    const outcome = required(outcomes[index], `the hash of ${file}`);
    const { hex } = contentDigest(action);
    if (outcome.failure) problems.push(`Unreadable: ${outcome.failure.message}`);
    else if (outcome.value !== hex && !isRetained(image, { owner, action }, file))
      problems.push(`Hash: ${outcome.value} should be ${hex}`);
  }
  return findings.filter(({ problems }) => problems.length > 0);
}

/** Whether a file has the older content that an update left in place. */
function isRetained(image: Image, { owner, action }: Delivered, file: string): boolean {
  const digest = own(image.state.packages.get(owner.name)?.retained ?? {}, action.key);
  return digest !== undefined && digestFile({ file, algorithm: digest.algorithm }) === digest.hex;
}

/** The actions of packages that should show in the image: those in force that are not dehydrated. */
export function deliveredBy(image: Image, packages: readonly InstalledPackage[]): Delivered[] {
  const isAbsent = dehydratedIn(image.config);
  const claims = new Claims(image);
  const lostItsFile = ({ action }: Delivered): boolean =>
    action.type === "hardlink" &&
    listProperty(image.config.properties, DEHYDRATED).length > 0 &&
    claims.deliveredTo(pathKey(hardlinkTarget(action))).some(isAbsent);
  return actionsInForce(image, packages).filter((delivered) => !isAbsent(delivered) && !lostItsFile(delivered));
}

/** Not those of other variants, of other mediations, or under an overlay. */
export function actionsInForce(image: Image, packages: readonly InstalledPackage[]): Delivered[] {
  const { allows } = image.filter;
  const claims = new Claims(image);
  const isOverlaid = (action: Action): boolean =>
    action.get("overlay") === "allow" && claims.on(pathKey(action.key)).length > 1;
  return packages.flatMap((owner) =>
    image
      .manifest(owner)
      .filter((action) => allows(action) && isInForce(action, image.state.mediations) && !isOverlaid(action))
      .map((action) => ({ owner, action })),
  );
}

/** Everything in the image that no package delivers. Of a folder that is wholly so, only the folder. */
export function findUnpackaged(image: Image, folder: string = "", claims: Claims = new Claims(image)): string[] {
  const view = new View(image.root);
  return view.list(folder).flatMap((path) => {
    if (path === image.metadata) return [];
    const isPackaged = claims.on(pathKey(path)).length > 0 || image.metadata.startsWith(`${path}/`);
    if (!isPackaged) return [path];
    return view.stat(path)?.isDirectory() ? findUnpackaged(image, path, claims) : [];
  });
}

class Inspector {
  /** Where the files are whose content is still to be checked. */
  readonly toHash = new Map<Action, string>();

  constructor(
    private readonly view: View,
    private readonly accounts: Accounts,
  ) {}

  inspect({ action }: Delivered): string[] {
    try {
      if (action.type === "user" || action.type === "group") return this.accounts.differences(action);
      if (action.type === "legacy") return this.#stat(pkginfoPath(action.key)) ? [] : ["Missing: pkginfo"];
      return action.hasPath ? this.#inspectPath(action) : [];
    } catch (error) {
      if (error instanceof GharialError || (error instanceof Error && "errno" in error)) return [describeError(error)];
      throw error;
    }
  }

  #inspectPath(action: Action): string[] {
    const path = imagePath(action.key);
    const place = action.type === "dir" ? this.view.resolveFolder(path) : this.view.resolve(path);
    const location = this.view.onDisk(place);
    const stats = statIfPresent(location);
    const expected = { dir: "directory", link: "symbolic link" }[action.type as string] ?? "regular file";
    const preserve = preservation(action);
    if (preserve === "abandon") return [];
    if (isPreservedLink(action) && (!stats || stats.isSymbolicLink())) return [];
    if (!stats) return preserve === "legacy" ? [] : [`Missing: ${expected} does not exist`];
    if (action.type === "hardlink") {
      const target = this.#stat(hardlinkTarget(action));
      return target?.ino === stats.ino && target.dev === stats.dev ? [] : ["Broken: path and target are not one file"];
    }
    if (kindOf(stats) !== expected) return [`File Type: '${kindOf(stats)}' should be '${expected}'`];
    if (action.type === "link") return mismatch("Target", readlinkSync(location), action.get("target"));

    const problems = [...this.#inspectAttributes(action, stats), ...inspectXattrs(action, location)];
    if (action.type === "dir" || preserve) return problems;
    this.toHash.set(action, location);
    const timestamp = action.get("timestamp");
    if (timestamp === undefined) return problems;
    return [...problems, ...mismatch("Timestamp", formatTimestamp(stats.mtime), timestamp)];
  }

  #inspectAttributes(action: Action, stats: Stats): string[] {
    const mode = mismatch("Mode", formatMode(stats.mode), formatMode(modeOf(action)));
    // What a user installs, that user owns.
    if (!isRoot()) return mode;
    const { uid, gid } = this.accounts.ownerOf(action);
    return [
      ...(stats.uid === uid ? [] : [`Owner: ${stats.uid} should be ${requireAttribute(action, "owner")} (${uid})`]),
      ...(stats.gid === gid ? [] : [`Group: ${stats.gid} should be ${requireAttribute(action, "group")} (${gid})`]),
      ...mode,
    ];
  }

  #stat(path: string): Stats | undefined {
    return this.view.stat(this.view.resolve(path));
  }
}

function inspectXattrs(action: Action, location: string): string[] {
  const wanted = xattrsFor(action);
  if (!wanted) return [];
  const present = readXattrs(location, Object.keys(wanted));
  const show = (hex: string | null | undefined): string => (typeof hex === "string" ? `0x${hex}` : "none");
  return Object.entries(wanted).flatMap(([name, hex]) => mismatch(`Xattr ${name}`, show(present[name]), show(hex)));
}

function mismatch(what: string, actual: string, expected: string | undefined): string[] {
  return expected === undefined || actual === expected ? [] : [`${what}: ${actual} should be ${expected}`];
}

function kindOf(stats: Stats): string {
  if (stats.isDirectory()) return "directory";
  if (stats.isSymbolicLink()) return "symbolic link";
  return stats.isFile() ? "regular file" : "special file";
}

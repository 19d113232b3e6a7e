import { existsSync, readFileSync, renameSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { describeError, GharialError } from "../../base/errors.js";
import { makeFolders } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { groupBy, uniqueBy } from "../collections.js";
import { listFolder, statIfPresent } from "../disk.js";
import type { Action } from "../formats/action.js";
import { toPackages } from "../formats/catalog.js";
import { type Dependency, fitsBound, isGroup, parseDependency, pullsIn } from "../formats/dependency.js";
import { briefFmri, type Fmri, formatFmri, type PackageId } from "../formats/fmri.js";
import { parseList } from "../formats/ini.js";
import { hasFlag, parseManifest } from "../formats/manifest.js";
import {
  certificateAction,
  contentDigest,
  payloadActions,
  payloadName,
  sha1,
  sizeIn,
  storedDigest,
} from "../formats/payloads.js";
import { formatTimestamp } from "../formats/time.js";
import { validateAction } from "../formats/validate.js";
import { runJobs } from "../payload/pool.js";
import { readAnchors, type Trust } from "../signing/certificates.js";
import { checkSignatures } from "../signing/verify.js";
import { Fetcher } from "../transport/fetcher.js";
import { FileSource } from "../transport/local-sources.js";
import { readStoredCatalog } from "./catalog-files.js";
import { manifestsOnDisk, rebuildPublisher } from "./maintain.js";
import type { Repository } from "./repository.js";

export interface Fault {
  readonly publisher: string;
  /** Nothing for a fault of the catalog as a whole. */
  readonly id?: PackageId;
  readonly message: string;
  /** A file that is damaged, and that `fix` moves away. */
  readonly damaged?: string;
}

export interface CheckOptions extends Operation {
  /** `needed`: those that bring packages in. `all`: also optional and incorporate, of packages that are there. */
  readonly dependencies?: "none" | "needed" | "all";
  /** Dependencies of `owner` on `target` that are met elsewhere. */
  readonly isIgnored?: (owner: PackageId, target: Fmri) => boolean;
}

interface Loaded {
  readonly id: PackageId;
  readonly actions: readonly Action[];
}

/** Checks catalogs, manifests, signatures, payloads and dependencies. Any publisher of the repository may meet one. */
export async function checkRepository(
  repository: Repository,
  publishers: readonly string[],
  options: CheckOptions = {},
): Promise<Fault[]> {
  const faults: Fault[] = [];
  const everything = repository
    .publishers()
    .map((name) => [name, load(repository, name, publishers.includes(name) ? faults : [])] as const);
  const loaded = everything.flatMap(([, packages]) => packages);
  const usable = loaded.filter(({ actions }) => !hasFlag(actions, "pkg.obsolete")).map(({ id }) => id);
  const offered = groupBy(usable, ({ name }) => name);
  for (const [publisher, packages] of everything.filter(([name]) => publishers.includes(name))) {
    for (const fault of await checkPayloads(repository, publisher, packages, options)) faults.push(fault);
    const trust = trustOf(repository, publisher, options);
    for (const { id, actions } of packages) {
      const note = (message: string): unknown => faults.push({ publisher, id, message });
      await checkSignatures(id, actions, trust).catch((error: unknown) => note(describeError(error)));
      for (const action of actions.filter(({ type }) => type === "depend")) {
        const dependency = parseDependency(action);
        if (isMet(id, dependency, offered, options)) continue;
        const targets = dependency.targets.map(briefFmri).join(" or ");
        note(`nothing here meets its ${dependency.type} dependency on ${targets}`);
      }
    }
  }
  return faults;
}

/** Moves damaged files into a quarantine folder, which it returns, and rebuilds the catalogs. */
export async function quarantine(
  repository: Repository,
  faults: readonly Fault[],
  operation: Operation = {},
): Promise<string> {
  const folder = join(repository.root, "pkg5-quarantine", formatTimestamp(new Date()));
  for (const file of faults.flatMap(({ damaged }) => damaged ?? [])) {
    const destination = join(folder, relative(repository.root, file));
    makeFolders(dirname(destination));
    if (existsSync(file)) renameSync(file, destination);
  }
  for (const publisher of new Set(faults.map((fault) => fault.publisher)))
    await rebuildPublisher(repository, publisher, operation);
  return folder;
}

function load(repository: Repository, publisher: string, faults: Fault[]): Loaded[] {
  let listed: ReturnType<typeof toPackages> = [];
  try {
    listed = toPackages(publisher, readStoredCatalog(repository, publisher).entries);
  } catch (error) {
    faults.push({ publisher, message: describeError(error) });
  }
  const hashes = new Map(listed.map((id) => [formatFmri(id), id.entry.hash]));
  return uniqueBy([...manifestsOnDisk(repository, publisher), ...listed], formatFmri).flatMap((id) => {
    const file = repository.manifestFile(id);
    try {
      const bytes = readFileSync(file);
      const actions = parseManifest(String(bytes), file);
      for (const action of actions) validateAction(action);
      for (const action of actions.flatMap(payloadActions)) payloadName(action);
      if (sha1(bytes) !== (hashes.get(formatFmri(id)) ?? sha1(bytes)))
        throw new GharialError("bad-manifest", "its manifest does not match the catalog");
      if (!isWorldReadable(file)) faults.push({ publisher, id, message: `not everyone can read ${file}` });
      return { id, actions };
    } catch (error) {
      faults.push({ publisher, id, message: describeError(error), damaged: file });
      return [];
    }
  });
}

async function checkPayloads(
  repository: Repository,
  publisher: string,
  packages: readonly Loaded[],
  operation: Operation,
): Promise<Fault[]> {
  const uses = packages.flatMap(({ id, actions }) => actions.flatMap(payloadActions).map((action) => ({ id, action })));
  const groups = [...groupBy(uses, ({ action }) => [payloadName(action), storedDigest(action)?.hex].join()).values()];
  const samples = groups
    .flatMap((group) => group.slice(0, 1))
    .map(({ action }) => ({ action, file: repository.payloadFile(publisher, payloadName(action)) }));
  const pool = { ...operation, sizes: samples.map(({ action }) => sizeIn(action) ?? 0) };
  const contents = await runJobs(
    "unpack",
    samples.map(({ action, file }) => ({ stored: { file }, digest: contentDigest(action), size: sizeIn(action) })),
    pool,
  );
  const forms = await runJobs(
    "digest",
    samples.map(({ action, file }) => ({ file, algorithm: storedDigest(action)?.algorithm ?? "sha1" })),
    pool,
  );
  return samples.flatMap(({ action, file }, index) => {
    const failure = contents[index]?.failure;
    const form = forms[index];
    const report = (problem: string, damaged?: string): Fault[] =>
      (groups[index] ?? []).map((use) => ({
        publisher,
        id: use.id,
        message: `the payload ${payloadName(action)} of ${use.action.key}: ${problem}`,
        damaged,
      }));
    if (failure) return failure.code === "ENOENT" ? report("it is missing") : report(failure.message, file);
    const isRecompressed = form && !form.failure && form.value !== (storedDigest(action)?.hex ?? form.value);
    if (isRecompressed) return report("it is not compressed as the manifest says", file);
    return isWorldReadable(file) ? [] : report("not everyone can read it");
  });
}

function isMet(
  owner: PackageId,
  dependency: Dependency,
  offered: ReadonlyMap<string, PackageId[]>,
  { dependencies = "needed", isIgnored }: CheckOptions,
): boolean {
  const { type, targets } = dependency;
  const isLimit = type === "optional" || type === "incorporate";
  // A group passes over members that are obsolete or unknown.
  if (dependencies === "none" || isGroup(dependency) || !(pullsIn(dependency) || (isLimit && dependencies === "all")))
    return true;
  return targets.some((target) => {
    const fits = ({ version }: PackageId): boolean => fitsBound(dependency, target, version);
    return isIgnored?.(owner, target) || (offered.get(target.name)?.some(fits) ?? isLimit);
  });
}

function trustOf(repository: Repository, publisher: string, operation: Operation): Trust {
  const settings = repository.settings().get("repository");
  const folder = settings?.get("trust-anchor-directory") ?? "/etc/certs/CA";
  const requiredNames = parseList(settings?.get("signature-required-names"));
  const source = new FileSource(repository.root, repository.root);
  const fetcher = new Fetcher({ cache: "", sources: () => Promise.resolve([source]) });
  return {
    ...operation,
    policy: requiredNames.length > 0 ? "require-names" : "verify",
    anchors: readAnchors(listFolder(folder).map((name) => join(folder, name))),
    revoked: [],
    requiredNames,
    checksRevocation: settings?.get("check-certificate-revocation")?.toLowerCase() === "true",
    certificate: (name) => fetcher.read(publisher, certificateAction(name)),
  };
}

function isWorldReadable(file: string): boolean {
  return ((statIfPresent(file)?.mode ?? 0) & 0o004) !== 0;
}

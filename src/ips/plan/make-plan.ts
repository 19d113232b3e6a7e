import { GharialError, InputError } from "../../base/errors.js";
import { mapConcurrently, own, unique } from "../collections.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { readActions } from "../formats/compact-manifest.js";
import { briefFmri, formatFmri, isSamePackage, parsePackageId } from "../formats/fmri.js";
import { attributeValues } from "../formats/manifest.js";
import type { TagFilter } from "../formats/tags.js";
import { validateAction } from "../formats/validate.js";
import { Version } from "../formats/version.js";
import { type ImageConfig, newPublisher, type Publisher } from "../image/config.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import { filterFor, formatParent } from "../linked/parent.js";
import { checkImageSignatures } from "../signing/image-policy.js";
import { PARALLEL_REQUESTS } from "../transport/fetcher.js";
import { DependencyReader } from "./dependencies.js";
import { diffImage } from "./diff.js";
import {
  emptyPlan,
  type Licence,
  needsReboot,
  type PackageChange,
  type Plan,
  type PlanOptions,
  type Request,
} from "./plan.js";
import { releaseNotesOf } from "./release-notes.js";
import { planHydration, planRepair } from "./repair.js";
import { matchRequest } from "./request.js";
import { resolve } from "./resolve.js";

/** Works out what a request means for an image, and changes nothing. There is no plan if there is nothing to do. */
export async function makePlan(
  image: Image,
  request: Request,
  known: Known,
  operation: PlanOptions = {},
): Promise<Plan | undefined> {
  if (request.kind === "fix" || request.kind === "revert") return planRepair(image, request, operation);
  if (request.kind === "dehydrate" || request.kind === "rehydrate") return planHydration(image, request);
  // Machines ask for updates far more often than there are any, so that answer is given without the solver.
  const updatesAll = request.kind === "update" && request.patterns.length === 0 && !request.reject?.length;
  const isChild = (operation.parent ?? image.parent) !== undefined;
  if (updatesAll && !isChild && !image.packages.some((installed) => known.mayHaveSuccessor(installed)))
    return undefined;
  return planPackages(image, request, known, operation);
}

/** Plans a request that changes which packages, or which of their actions, an image has. */
async function planPackages(
  image: Image,
  request: Exclude<Request, { kind: "fix" | "revert" | "dehydrate" | "rehydrate" }>,
  known: Known,
  operation: PlanOptions,
): Promise<Plan | undefined> {
  let config = configAfter(image.config, request);
  const parent = operation.parent ?? image.parent;
  const inheritsAnew = JSON.stringify(parent?.facets ?? {}) !== JSON.stringify(image.parent?.facets ?? {});
  const isReconfigured = inheritsAnew || JSON.stringify(config) !== JSON.stringify(image.config);
  const mustSync = parent !== undefined && request.kind !== "set-mediator";
  if (!isReconfigured && !mustSync && !("patterns" in request)) return undefined;
  const isParentNew = parent !== undefined && formatParent(parent) !== (image.parent && formatParent(image.parent));
  const record = { parent: isParentNew ? parent : undefined };

  let packages: PackageChange[] = [];
  if (request.kind !== "set-mediator") {
    const filter = filterFor(config, parent);
    // Removing a package must be possible in a child that has fallen out of sync: it may be the way back.
    const binding = request.kind === "uninstall" ? operation.parent : parent;
    const context = { image, known, parent: binding, reader: new DependencyReader(filter) };
    const matched = matchRequest(request, context);
    const resolution = resolve(inheritsAnew ? { ...matched, retags: true } : matched, context);
    config = { ...config, avoided: resolution.avoided };
    packages = await packageChanges(image, resolution.packages, { known, filter, retagged: isReconfigured });
    const isSameList = String(config.avoided) === String(image.config.avoided);
    if (packages.length === 0 && !isReconfigured && isSameList) {
      return isParentNew ? { ...emptyPlan(image), ...record, isOnlyRecord: true } : undefined;
    }
    const arrivals = packages.flatMap(({ to, manifest }) => (to && manifest ? [{ id: to, ...manifest }] : []));
    const publishers = arrivals.map(({ id }) => id.publisher);
    config = { ...config, publishers: withPublishers(config.publishers, publishers) };
    if (operation.checksSignatures !== false) await checkImageSignatures(image, known, arrivals, operation);
  }
  const difference = diffImage(image, packages, config);
  const licences = packages.flatMap(licencesOf);
  const releaseNotes = await releaseNotesOf(difference.changes, image, known);
  const rebootNeeded = needsReboot(difference.changes);
  return { ...difference, ...record, packages, config, licences, releaseNotes, rebootNeeded };
}

/** A publisher that only a temporary origin offered stays known, without an origin, and so holds on to its packages. */
function withPublishers(publishers: readonly Publisher[], names: readonly string[]): Publisher[] {
  const unknown = unique(names).filter((name) => !publishers.some((one) => one.name === name));
  return [...publishers, ...unknown.map(newPublisher)];
}

function configAfter(config: ImageConfig, request: Request): ImageConfig {
  if (request.kind === "change-variant") return { ...config, variants: { ...config.variants, ...request.variants } };
  if (request.kind === "change-facet") {
    const settings = Object.entries({ ...config.facets, ...request.facets });
    return {
      ...config,
      facets: Object.fromEntries(settings.filter((one): one is [string, boolean] => one[1] !== undefined)),
    };
  }
  if (request.kind !== "set-mediator") return config;
  for (const [name, { version }] of Object.entries(request.mediators)) {
    if (!/^[A-Za-z0-9][\w.+-]*$/.test(name)) throw new InputError("bad-mediator", `"${name}" is not a mediator's name`);
    if (version !== undefined) Version.parse(version);
  }
  const names = unique([...Object.keys(config.mediators), ...Object.keys(request.mediators)]);
  const choices = names.map(
    (name) => [name, own(request.mediators, name) ?? own(config.mediators, name) ?? {}] as const,
  );
  const made = choices.filter(([, { version, implementation }]) => (version ?? implementation) !== undefined);
  return { ...config, mediators: Object.fromEntries(made) };
}

async function packageChanges(
  image: Image,
  wanted: ReadonlyMap<string, CatalogPackage>,
  { known, filter, retagged }: { known: Known; filter: TagFilter; retagged: boolean },
): Promise<PackageChange[]> {
  const installed = image.state.packages;
  const allowedBefore = image.filter.allows;
  const names = unique([...installed.keys(), ...wanted.keys()]);
  const affected = names.filter((name) => retagged || installed.get(name) !== wanted.get(name)).sort();
  const changes = await mapConcurrently(affected, PARALLEL_REQUESTS, async (name): Promise<PackageChange> => {
    const from = installed.get(name);
    const to = wanted.get(name);
    const old = from ? image.manifest(from) : [];
    const manifest = to && to !== from ? await fetchManifest(known, to) : undefined;
    const after = (manifest?.actions ?? (to ? old : [])).filter(filter.allows);
    if (to) checkActions(to, after);
    return { from, to, before: old.filter(allowedBefore), after, manifest };
  });
  const isSame = ({ before, after }: PackageChange): boolean =>
    before.length === after.length && before.every((action, index) => action === after[index]);
  return changes.filter((change) => change.from !== change.to || !isSame(change));
}

async function fetchManifest(known: Known, id: CatalogPackage): Promise<PackageChange["manifest"]> {
  const bytes = await known.fetcher.manifest(id);
  const actions = readActions(bytes, formatFmri(id));
  // A signature covers the name in the manifest. Without this, a signed package could pass for another one.
  const [claimed] = attributeValues(actions, "pkg.fmri");
  const isSigned = actions.some(({ type }) => type === "signature");
  if (claimed === undefined ? isSigned : !isSamePackage(parsePackageId(claimed, id.publisher), id)) {
    throw new GharialError("bad-manifest", `the manifest of ${formatFmri(id)} is that of ${claimed ?? "no package"}`);
  }
  return { bytes, actions };
}

function checkActions(id: CatalogPackage, actions: readonly Action[]): void {
  for (const action of actions) {
    try {
      validateAction(action);
    } catch (cause) {
      throw new GharialError("bad-manifest", `${briefFmri(id)} has a bad ${action.type} action for ${action.key}`, {
        cause,
      });
    }
  }
}

/** A licence whose text was accepted or shown before need not be again. */
function licencesOf({ from, to, before, after }: PackageChange): Licence[] {
  const licences = (actions: readonly Action[]): Action[] => actions.filter(({ type }) => type === "license");
  const isSeen = (action: Action, duty: string): boolean =>
    licences(before).some((old) => old.payload === action.payload && old.isTrue(duty));
  const fresh = licences(after).filter((action) => from !== to || !before.includes(action));
  return fresh.flatMap((action) => {
    const needs = (duty: string): boolean => action.isTrue(duty) && !isSeen(action, duty);
    return to ? { owner: to, action, mustAccept: needs("must-accept"), mustDisplay: needs("must-display") } : [];
  });
}

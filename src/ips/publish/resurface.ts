import { existsSync } from "node:fs";
import { writeFileAtomic } from "../../base/files.js";
import { changedAttributes } from "../compare/sameness.js";
import type { Action } from "../formats/action.js";
import type { CatalogPackage } from "../formats/catalog.js";
import { briefFmri, parseFmri } from "../formats/fmri.js";
import { formatManifest } from "../formats/manifest.js";
import { refreshPublisher, removePackages } from "../repository/maintain.js";
import type { Repository } from "../repository/repository.js";
import { fetchPackages } from "../transport/remote-catalog.js";
import { openSource, type Source } from "../transport/source.js";
import { LocalDestination } from "./local.js";
import { type ReceiveOptions, Receiver } from "./receive.js";
import { type Comparison, compareSurfaces, type ResurfaceRules, type Surface } from "./resurface-plan.js";

/** The attributes of a dependency that hold a package's name and version. */
const NAMING_PACKAGES: readonly string[] = ["fmri", "predicate"];

export interface ResurfaceOptions extends ResurfaceRules, ReceiveOptions {
  readonly dryRun: boolean;
}

/**
 * Replaces each of a publisher's packages that has not really changed by its version in `reference`.
 * The new versions are removed last, so a run that was stopped can simply be repeated.
 */
export async function resurface(
  repository: Repository,
  reference: Source,
  publisher: string,
  options: ResurfaceOptions,
): Promise<Comparison[]> {
  const ours = await surfaceOf(await openSource(repository.root), publisher, options);
  const theirs = await surfaceOf(reference, publisher, options);
  const comparisons = await compareSurfaces(ours, theirs, options);
  const unchanged = comparisons.filter(({ verdict }) => verdict === "unchanged");
  if (options.dryRun || unchanged.length === 0) return comparisons;

  const restored = unchanged.flatMap((one) => one.reference ?? []);
  const missing = restored.filter((id) => !existsSync(repository.manifestFile(id)));
  await new Receiver(reference, options).toRepository(missing, new LocalDestination(repository, options));
  const restoredByName = new Map(restored.map((id) => [id.name, id]));
  try {
    for (const { id, reference: earlier } of comparisons.filter(({ verdict }) => verdict !== "unchanged")) {
      options.signal?.throwIfAborted();
      const actions = await ours.read(id);
      const precedents = earlier ? (await theirs.read(earlier)).filter(({ type }) => type === "depend") : [];
      const adjusted = actions.map((action) => withRestoredVersions(action, restoredByName, precedents));
      if (adjusted.every((action, index) => action === actions[index])) continue;
      writeFileAtomic(repository.manifestFile(id), formatManifest(adjusted.filter(({ type }) => type !== "signature")));
    }
  } finally {
    await refreshPublisher(repository, publisher);
  }
  await removePackages(
    repository,
    publisher,
    unchanged.map(({ id }) => id),
    options,
  );
  return comparisons;
}

/** Manifests are taken as they are: one that a stopped run rewrote no longer has the hash that the catalog lists. */
async function surfaceOf(source: Source, publisher: string, options: ReceiveOptions): Promise<Surface> {
  const receiver = new Receiver(source, options);
  return {
    packages: await fetchPackages(source, [publisher]),
    read: async (id) =>
      (await receiver.read(source.isRemote ? id : { ...id, entry: { ...id.entry, hash: "" } })).actions,
  };
}

/** `precedents` are the dependencies of the same package in the reference repository. */
function withRestoredVersions(
  action: Action,
  restored: ReadonlyMap<string, CatalogPackage>,
  precedents: readonly Action[],
): Action {
  if (action.type !== "depend") return action;
  const adjust = (attribute: string, fmri: string): string => {
    const { name, version } = parseFmri(fmri);
    const replacement = restored.get(name);
    if (!version || !replacement) return fmri;
    const precedent = precedents
      .filter((other) => other.all(attribute).some((text) => text.includes(name)))
      .filter((other) => changedAttributes(action, other).every((changed) => NAMING_PACKAGES.includes(changed)))
      .flatMap((other) => other.all(attribute))
      .find((text) => parseFmri(text).name === name);
    if (precedent !== undefined) return parseFmri(precedent).version?.compare(version) === 0 ? fmri : precedent;
    return replacement.version.isAtLeast(version) ? fmri : `pkg:/${briefFmri(replacement)}`;
  };
  return NAMING_PACKAGES.reduce((adjusted, attribute) => {
    const before = action.all(attribute);
    const after = before.map((fmri) => adjust(attribute, fmri));
    return after.every((fmri, index) => fmri === before[index]) ? adjusted : adjusted.with({ [attribute]: after });
  }, action);
}

import { createHash } from "node:crypto";
import { existsSync, lstatSync, readdirSync, readFileSync, renameSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { syncPath } from "../../base/files.js";
import { sha256OfFile } from "../../base/hash.js";
import { packagePath } from "../../base/package.js";
import type { CheckpointContext } from "../../engine/index.js";
import { Action } from "../../ips/formats/action.js";
import { batchesOf, runJobs, valuesOf } from "../../ips/payload/pool.js";
import { LocalDestination } from "../../ips/publish/local.js";
import { publishPackage } from "../../ips/publish/send.js";
import { Signer } from "../../ips/publish/sign.js";
import { Repository } from "../../ips/repository/repository.js";
import { Content, generalize } from "../content.js";
import type { BuildFolder } from "../folder.js";
import type { ConstructionStep, Recipe } from "../recipe.js";
import { assignAccountIds } from "./accounts.js";
import { type Draft, dividePackages } from "./packages.js";
import { actionsOf, ENTIRE, entireOf, type Pin, type Release, readRelease } from "./release.js";

const FOLDER = "repo";
/** Nobody sees a package until all are there. */
const UNLISTED = { catalog: false, index: false };

export const repositoryStep: ConstructionStep = {
  name: "repository",
  description: "Publishing the system as IPS packages",
  estimate: 12,
  inputs({ construction }): object {
    return { publisher: publisherOf(construction), certificate: certificateOf(construction) };
  },
  async run({ construction, target }, context): Promise<void> {
    const { log, progress, signal } = context;
    const { out, document } = construction;
    const publisher = publisherOf(construction);
    const home = join(out.media, FOLDER);
    const repository = existingRepository(out) ?? Repository.create(out.draft(FOLDER));
    if (repository.defaultPublisher === undefined) repository.set("publisher", "prefix", publisher);
    const last = readRelease(repository, publisher);

    using content = new Content((await target.open(context)).system);
    generalize(content, document.manifest);
    addGuards(content);
    const drafts = dividePackages(content, assignAccountIds(content, last.accounts), log);
    const digests = new Map<string, string>();
    for (const draft of drafts) {
      digests.set(draft.name, await digestOf(draft, certificateOf(construction), signal));
      progress((20 * digests.size) / drafts.length, "Comparing with the last build");
    }
    await publishChanges(repository, construction, { last, drafts, digests }, context);
    if (repository.root === home) return;
    renameSync(repository.root, home);
    syncPath(out.media);
  },
};

/** Throws if something else has the repository's place. */
export function existingRepository({ media }: BuildFolder): Repository | undefined {
  const home = join(media, FOLDER);
  return existsSync(home) && readdirSync(home).length > 0 ? Repository.open(home) : undefined;
}

/** Throws if the key and the certificate are not a pair. */
export function signerOf({ document, settings }: Recipe): Signer | undefined {
  const { sign } = settings.repository;
  if (!sign) return undefined;
  return new Signer({
    key: document.hostPath(sign.key),
    certificate: document.hostPath(sign.certificate),
    intermediates: sign.intermediates.map((path) => document.hostPath(path)),
  });
}

interface Changes {
  readonly last: Release;
  readonly drafts: readonly Draft[];
  readonly digests: ReadonlyMap<string, string>;
}

async function publishChanges(
  repository: Repository,
  recipe: Recipe,
  { last, drafts, digests }: Changes,
  { log, signal, progress }: CheckpointContext,
): Promise<void> {
  const changed = drafts.filter(({ name }) => last.pins.get(name)?.digest !== digests.get(name));
  const gone = [...last.pins]
    .filter(([name, { digest }]) => digest !== undefined && !digests.has(name))
    .map(([name]) => ({ name, actions: [Action.of("set", { name: "pkg.obsolete", value: "true" })] }));
  if (changed.length + gone.length === 0) {
    log.info(`nothing has changed since ${ENTIRE}@${last.number}`);
    return;
  }
  const version = last.number + 1;
  const pins = new Map<string, Pin>(last.pins);
  for (const { name } of [...changed, ...gone]) pins.set(name, { version, digest: digests.get(name) });
  const entire = { name: ENTIRE, actions: entireOf(pins, `The whole of ${recipe.document.manifest.name}`) };

  const publisher = publisherOf(recipe);
  const signer = signerOf(recipe);
  const destination = new LocalDestination(repository, { signal });
  const all = [...changed, ...gone, entire];
  for (const [index, { name, actions }] of all.entries()) {
    progress(20 + (80 * index) / all.length, `Publishing ${name}`);
    const fmri = Action.of("set", { name: "pkg.fmri", value: `pkg://${publisher}/${name}@${version}` });
    const manifest = [fmri, ...actions].map((action) => ({ action }));
    const id = await publishPackage(destination, manifest, UNLISTED);
    await signer?.sign(destination, id, actionsOf(repository, id), UNLISTED);
  }
  await destination.upkeep("refresh", publisher);
  log.info(`published ${ENTIRE}@${version}: ${changed.length} packages changed, ${gone.length} removed`);
}

/** Adds the files that keep apt and dpkg from changing what `pkg` owns. */
function addGuards(content: Content): void {
  const templates = packagePath("system/fleet/root");
  for (const name of readdirSync(templates, { recursive: true, encoding: "utf8" })) {
    const file = join(templates, name);
    if (!lstatSync(file).isFile()) continue;
    const path = `/${name}`;
    const text = readFileSync(file, "utf8");
    if (content.system.exists(dirname(path))) content.write(path, text, text.startsWith("#!") ? 0o755 : 0o644);
  }
}

async function digestOf({ actions }: Draft, certificate: string | undefined, signal: AbortSignal): Promise<string> {
  const hash = createHash("sha256");
  if (certificate !== undefined) hash.update(certificate);
  for (const { items } of batchesOf(actions)) {
    const files = items.flatMap(({ payload }) => payload ?? []);
    const jobs = files.map((file) => ({ file, algorithm: "sha256" }));
    const digests = valuesOf(
      await runJobs("digest", jobs, { signal, sizes: files.map((file) => statSync(file).size) }),
    );
    let next = 0;
    for (const action of items) {
      hash.update(`\n${String(action.payload === undefined ? action : action.with({}, digests[next++]))}`);
    }
  }
  return hash.digest("hex").slice(0, 32);
}

function publisherOf({ document, settings }: Recipe): string {
  return settings.repository.publisher ?? document.manifest.name.replaceAll(":", "-");
}

function certificateOf({ document, settings }: Recipe): string | undefined {
  const { sign } = settings.repository;
  return sign && sha256OfFile(document.hostPath(sign.certificate));
}

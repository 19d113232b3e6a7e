import { existsSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { GharialError, InputErrors, InterruptedError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { keepHeapSmall } from "../../base/heap.js";
import { required } from "../../base/parse.js";
import { MiB } from "../../base/size.js";
import type { Tree } from "../../base/tree.js";
import { uniqueBy } from "../../ips/collections.js";
import { formatFmri } from "../../ips/formats/fmri.js";
import { payloadName, totalSize } from "../../ips/formats/payloads.js";
import type { Image as PackageImage } from "../../ips/image/image.js";
import { Known, type KnownOptions } from "../../ips/image/known.js";
import { changeImage, dryRun } from "../../ips/image/operate.js";
import { editPublishers } from "../../ips/image/publishers.js";
import { formatParent } from "../../ips/linked/parent.js";
import { batchesOf } from "../../ips/payload/pool.js";
import { pathInStore } from "../../ips/payload/store.js";
import type { PackageChange, Request } from "../../ips/plan/plan.js";
import { Fetcher, type PayloadRequest } from "../../ips/transport/fetcher.js";
import { type PlanContext, type PlannedPackage, sumOf, type Transfer } from "../transfer.js";
import { type Entry, followRecipe, type Recipe, readRecipe, toEdit } from "./recipe.js";

const BYTES_PER_SECOND = 100 * MiB;
/** Where an installed system keeps the client certificate that it was installed with. */
const CREDENTIALS = { sslKey: "/var/pkg/ssl/client.key", sslCert: "/var/pkg/ssl/client.crt" };
const NEEDED_TO_BOOT = "usr/sbin/update-initramfs";

/** All that is kept of a package that a dry run installed. Its actions would double the memory of the install. */
interface PlannedIpsPackage {
  readonly summary: PlannedPackage;
  readonly identity: readonly [fmri: string, hash: string];
  readonly makesBootable: boolean;
}

/** What a dry run in a scratch image found out. */
interface DryRunResult {
  readonly planned: readonly PlannedIpsPackage[];
  readonly downloads: PayloadRequest[];
  readonly known?: Known;
}

/** Resolves an `ips` or `p5i` entry. */
export async function planIps(entry: Entry, context: PlanContext): Promise<Transfer> {
  const { document, path, log, signal } = context;
  // A whole system may come this way, and the installer has taken much of the memory already.
  keepHeapSmall();
  const options = { log, signal, cache: join(context.cache, "ips"), defaultProxy: document.manifest.proxy };
  try {
    const recipe = await recipeFor(entry, context, options);
    const result = await dryRunRecipe(recipe, context, options);
    if (!context.forZone) checkBootable(entry, result, context);
    return toTransfer(recipe, result, context, options);
  } catch (error) {
    if (!(error instanceof GharialError) || error instanceof InterruptedError) throw error;
    throw new InputErrors([document.problem(path, "these IPS packages cannot be installed", { cause: error })]);
  }
}

async function recipeFor(entry: Entry, { document, parent }: PlanContext, options: KnownOptions): Promise<Recipe> {
  const recipe = await readRecipe(entry, document, options);
  if (!parent || entry.destination !== "/") return recipe;
  // Parent dependencies are usually tagged for the variant of zones.
  return { ...recipe, entry: { ...entry, zone: true }, parent: formatParent(parent) };
}

function toTransfer(
  recipe: Recipe,
  result: DryRunResult,
  { document }: PlanContext,
  options: KnownOptions & { readonly cache: string },
): Transfer {
  const { entry } = recipe;
  const { planned, downloads, known } = result;
  const packages = planned.map(({ summary }) => summary);
  const installedSize = sumOf(packages, (one) => one.installedSize);
  const isLast = entriesFor(entry, document).at(-1) === entry;
  const manifests = planned.map(({ identity }) => identity);
  const missing = downloads
    .map(({ action }) => action)
    .filter((one) => !existsSync(pathInStore(options.cache, payloadName(one))));
  return {
    description: `${packages.length} IPS ${packages.length === 1 ? "package" : "packages"}`,
    packages,
    downloadSize: totalSize(missing, "pkg.csize"),
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: { data: { recipe, manifests, finalPublishers: isLast ? document.manifest.publishers : [] }, paths: [] },
    async download({ log, signal }): Promise<void> {
      if (!known) return;
      const fetcher = new Fetcher({ log, signal, cache: known.cache, sources: known.sources.bind(known) });
      for (const batch of batchesOf(downloads, log)) await fetcher.unpack(batch.items, undefined, batch.log);
      // They hold on to their manifests, which the install reads for itself.
      downloads.length = 0;
    },
    async install(system, { progress, log, signal }): Promise<void> {
      // The manifest names the packages, and an unattended install has nobody to ask about their licences.
      const settings = { ...options, log, signal };
      const choices = { accept: true, refresh: false, index: entry.index ?? false };
      const change = (image: PackageImage, request: Request): Promise<unknown> =>
        changeImage(image, request, { ...settings, ...choices });
      const image = await followRecipe(recipe, system.makeFolder(entry.destination), change, settings);
      if (isLast) await setFinalPublishers(image, entry, document, settings);
      progress(100);
    },
    writeSecrets: (system) => {
      if (isLast) writeCredentials(system, entry, document);
    },
  };
}

/** Earlier entries for the same image get their dry run first. An image that comes from elsewhere cannot be tried beforehand. */
async function dryRunRecipe(recipe: Recipe, context: PlanContext, options: KnownOptions): Promise<DryRunResult> {
  const { document } = context;
  const entries = entriesFor(recipe.entry, document);
  if (entries[0]?.image === "existing") return { planned: [], downloads: [] };
  using scratch = temporaryFolder();
  for (const earlier of entries.slice(0, entries.indexOf(recipe.entry))) {
    const change = (image: PackageImage, request: Request): Promise<unknown> => dryRun(image, request, options);
    await followRecipe(await recipeFor(earlier, context, options), scratch.path, change, options);
  }
  const planned: PackageChange[] = [];
  const note = async (image: PackageImage, request: Request): Promise<void> => {
    // Whatever is installed first may bring trust anchors, which the scratch image would lack.
    const checksSignatures = document.manifest.software[0] === recipe.entry && planned.length === 0;
    const plan = await dryRun(image, request, { ...options, checksSignatures });
    planned.push(...(plan?.packages.filter(({ manifest }) => manifest) ?? []));
  };
  const known = await Known.open(await followRecipe(recipe, scratch.path, note, options), options);
  const downloads: PayloadRequest[][] = [];
  for (const { to, after } of planned) {
    const { publisher } = required(to, "a new package");
    const isRemote = (await known.sources(publisher, "payload")).every((source) => source.isRemote);
    if (isRemote) downloads.push(after.filter(({ type }) => type === "file").map((action) => ({ publisher, action })));
  }
  const distinct = uniqueBy(downloads.flat(), ({ action }) => action.payload);
  return { planned: planned.map(toPlannedPackage), downloads: distinct, known };
}

function toPlannedPackage(change: PackageChange): PlannedIpsPackage {
  const { after } = change;
  const to = required(change.to, "a new package");
  return {
    summary: {
      name: to.name,
      version: to.version.display,
      size: totalSize(after, "pkg.csize"),
      installedSize: totalSize(after, "pkg.size"),
    },
    identity: [formatFmri(to), to.entry.hash],
    makesBootable: after.some((action) => action.hasPath && action.key === NEEDED_TO_BOOT),
  };
}

/** The later steps of an install run Debian's tools inside the system. */
function checkBootable(entry: Entry, { planned }: DryRunResult, { document }: PlanContext): void {
  const { software } = document.manifest;
  const isWholeSystem = software.length === 1 && entry.destination === "/";
  if (!isWholeSystem || planned.some(({ makesBootable }) => makesBootable)) return;
  throw new GharialError("not-a-system", `they make no Debian system, since none delivers ${NEEDED_TO_BOOT}`, {
    hint: "Put an entry of type deb before this one.",
  });
}

/** Gives the installed system the publishers that the manifest has for it, and its own paths for the credentials. */
async function setFinalPublishers(
  image: PackageImage,
  entry: Entry,
  document: PlanContext["document"],
  options: KnownOptions,
): Promise<void> {
  using _lock = image.lock();
  const edits = document.manifest.publishers.map((publisher) => toEdit(publisher, document));
  const config =
    edits.length > 0 ? await editPublishers({ ...image.config, publishers: [] }, edits, options) : image.config;
  const credentials = entry.sslKey === undefined ? { sslKey: undefined, sslCert: undefined } : CREDENTIALS;
  image.saveConfig({ ...config, publishers: config.publishers.map((publisher) => ({ ...publisher, ...credentials })) });
}

function writeCredentials(system: Tree, entry: Entry, document: PlanContext["document"]): void {
  for (const name of ["sslKey", "sslCert"] as const) {
    const file = entry[name];
    if (file === undefined) continue;
    system.write(posix.join(entry.destination, CREDENTIALS[name]), readFileSync(document.hostPath(file)), {
      mode: 0o600,
    });
  }
}

/** The entries that work on the same image as this one, in their order. */
function entriesFor({ destination }: Entry, { manifest }: PlanContext["document"]): Entry[] {
  const entries = manifest.software.filter((one) => one.type === "ips" || one.type === "p5i");
  return entries.filter((one) => one.destination === destination);
}

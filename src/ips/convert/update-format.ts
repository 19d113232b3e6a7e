import { copyFileSync, existsSync, readFileSync, renameSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { GharialError, unlessMissing } from "../../base/errors.js";
import { copyTree, readIfPresent, removeTree, syncPath, temporaryFolder, writeFileAtomic } from "../../base/files.js";
import { parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { syncFileSystem } from "../../base/syscalls.js";
import { stageRecords } from "../apply/records.js";
import { Transaction } from "../apply/transaction.js";
import { damagedRecord, tryRecordLock, uncheckedRecord } from "../disk.js";
import type { Action } from "../formats/action.js";
import { BASE, describePackage, toPackage } from "../formats/catalog.js";
import { readActions } from "../formats/compact-manifest.js";
import { briefFmri, encode, manifestPath, type PackageId, parsePackageId } from "../formats/fmri.js";
import { payloadName, sha1 } from "../formats/payloads.js";
import { createImage } from "../image/create.js";
import { CONFIG_FILE, Image, metadataOf, STATE_FILE, SYSTEM_METADATA, USER_METADATA } from "../image/image.js";
import { Known } from "../image/known.js";
import { diffImage } from "../plan/diff.js";
import { emptyPlan, type PackageChange } from "../plan/plan.js";
import { REFERENCE_CONFIG, readReferenceConfig } from "./reference-config.js";

const RECORDS = ["manifests", "payloads", "state/claims", STATE_FILE];

/** The root of the image that holds `folder`, whichever implementation made it. */
export function findAnyImage(folder: string): string {
  for (let root = resolve(folder); root !== "/"; root = dirname(root)) {
    if ((metadataOf(root) ?? referenceMetadataOf(root)) !== undefined) return root;
  }
  return "/";
}

/**
 * Brings an image to the current format, and returns whether it had another. The only other format is the reference's.
 * Its records are translated, and no packaged file is touched.
 */
export async function updateFormat(root: string, operation: Operation = {}): Promise<boolean> {
  const metadata = referenceMetadataOf(root);
  if (metadata === undefined) {
    requireReadable(Image.open(root));
    return false;
  }
  const folder = resolve(root, metadata);
  using lock = tryRecordLock(join(folder, "lock"));
  if (!lock) throw new GharialError("image-locked", `the image at ${root} is in use by another process`);
  // With both, a conversion was cut short at its very end.
  if (!existsSync(join(folder, CONFIG_FILE))) await convert(folder, metadata, operation);
  // Two clients with records of their own would soon disagree about the files.
  renameSync(join(folder, REFERENCE_CONFIG), join(folder, `${REFERENCE_CONFIG}.converted`));
  syncPath(folder);
  return true;
}

function referenceMetadataOf(root: string): string | undefined {
  return [SYSTEM_METADATA, USER_METADATA].find((folder) => existsSync(join(root, folder, REFERENCE_CONFIG)));
}

/** Reading a record is what refuses one that is damaged or newer. */
function requireReadable({ config, state, parent }: Image): unknown {
  return [config, state, parent];
}

/** The records are made in an empty image and then copied. The configuration comes last, and makes them count. */
async function convert(folder: string, metadata: string, operation: Operation): Promise<void> {
  using scratch = temporaryFolder();
  const image = await createImage(scratch.path);
  image.saveConfig(readReferenceConfig(folder, metadata === USER_METADATA ? "user" : "full"));
  const packages = installedIn(folder).map((id) => arrivalOf(id, folder, image));
  const plan = { ...emptyPlan(image), ...diffImage(image, packages, image.config), packages };
  const fetcher = (await Known.open(image, operation)).fetcher;
  const read = async (publisher: string, action: Action): Promise<Buffer> =>
    keptPayload(folder, packages, publisher, action) ?? fetcher.read(publisher, action);
  {
    using tx = new Transaction(image);
    await stageRecords(tx, image, plan, { read });
    await tx.commit();
  }
  operation.signal?.throwIfAborted();
  for (const name of RECORDS) {
    removeTree(join(folder, name));
    const stats = unlessMissing(() => statSync(image.path(name)));
    if (stats?.isDirectory()) copyTree(image.path(name), join(folder, name));
    else if (stats) copyFileSync(image.path(name), join(folder, name));
  }
  syncFileSystem(folder);
  writeFileAtomic(join(folder, CONFIG_FILE), readFileSync(image.path(CONFIG_FILE)));
}

/** Unlike a repository's catalog, that of the installed packages has no signature. */
function installedIn(folder: string): PackageId[] {
  const file = join(folder, "state/installed", BASE);
  const text = readIfPresent(file) ?? "{}";
  try {
    const catalog = parseJson(text, uncheckedRecord<Record<string, { version: string }[]>>(), "the catalog");
    const publishers = Object.entries(catalog).filter(([name]) => !name.startsWith("_"));
    return publishers.flatMap(([publisher, packages]) =>
      Object.entries(packages).flatMap(([name, entries]) =>
        entries.map(({ version }) => parsePackageId(`pkg://${publisher}/${name}@${version}`)),
      ),
    );
  } catch (cause) {
    throw damagedRecord(file, cause);
  }
}

function arrivalOf(id: PackageId, folder: string, image: Image): PackageChange {
  const file = join(folder, "publisher", id.publisher, "pkg", manifestPath(id));
  const bytes = unlessMissing(() => readFileSync(file));
  if (!bytes) throw new GharialError("damaged-state", `the image lacks the manifest of ${briefFmri(id)}: ${file}`);
  const actions = readActions(bytes, file);
  const to = toPackage(id.publisher, id.name, describePackage(id.version, sha1(bytes), actions));
  return { to, before: [], after: actions.filter(image.filter.allows), manifest: { bytes, actions } };
}

/** The reference's own copy of a licence or a certificate, if it has a sound one. */
function keptPayload(
  folder: string,
  packages: readonly PackageChange[],
  publisher: string,
  action: Action,
): Buffer | undefined {
  const owner = action.type === "license" ? packages.find(({ after }) => after.includes(action))?.to : undefined;
  const file = owner
    ? join(folder, "license", encode(owner.name), `license.${encode(action.key)}`)
    : join(folder, "publisher", publisher, "certs", payloadName(action));
  const bytes = unlessMissing(() => readFileSync(file));
  return bytes && sha1(bytes) === payloadName(action) ? bytes : undefined;
}

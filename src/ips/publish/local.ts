import { appendFileSync, existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { GharialError, hasCode, InputError, unlessMissing } from "../../base/errors.js";
import { makeFolders, removeTree } from "../../base/files.js";
import type { Logger, Operation } from "../../base/log.js";
import { formatSize } from "../../base/size.js";
import { FEW_FILES, flush, listFolder } from "../disk.js";
import { Action } from "../formats/action.js";
import { readPlacedActions } from "../formats/compact-manifest.js";
import { encode, type Fmri, formatFmri, type PackageId, parseTransaction } from "../formats/fmri.js";
import { attributeValues, formatManifest, isFmriAction } from "../formats/manifest.js";
import { isPayloadName, payloadsOf } from "../formats/payloads.js";
import { formatTimestamp } from "../formats/time.js";
import { validatePackage } from "../formats/validate.js";
import { LIMITS } from "../limits.js";
import type { StoredAt } from "../payload/content.js";
import { runJobs, valuesOf } from "../payload/pool.js";
import { copyStored, holds, type Measure, measure, type PayloadFacts, putInStore } from "../payload/store.js";
import {
  addManifest,
  type Listing,
  type NewManifest,
  rebuildPublisher,
  refreshPublisher,
} from "../repository/maintain.js";
import type { Repository } from "../repository/repository.js";
import type { Destination, Publication } from "./publication.js";

const STALE_MS = 7 * 24 * 3600 * 1000;

export class LocalDestination implements Destination {
  constructor(
    private readonly repository: Repository,
    private readonly operation: Operation = {},
  ) {}

  get log(): Logger | undefined {
    return this.operation.log;
  }

  open(fmri: Fmri, mode: "open" | "append" = "open"): LocalPublication {
    const { repository } = this;
    const { publisher = repository.defaultPublisher, name, version } = fmri;
    if (!version) throw new InputError("bad-fmri", `${formatFmri(fmri)} has no version`);
    if (publisher === undefined) {
      throw new InputError("bad-fmri", `${formatFmri(fmri)} has no publisher, and the repository has no default`, {
        hint: "`pkgrepo set -s REPOSITORY publisher/prefix=NAME` sets one.",
      });
    }
    repository.addPublisher(publisher);
    this.#dropStale(publisher);
    // Two publications of one version within a second get stamps a second apart.
    for (let time = Date.now(); ; time += 1000) {
      const id = {
        publisher,
        name,
        version: version.withTimestamp(version.timestamp ?? formatTimestamp(new Date(time))),
      };
      const isPublished = existsSync(repository.manifestFile(id));
      if (mode === "append" && !isPublished) throw new GharialError("not-found", `${formatFmri(id)} is not published`);
      if (mode === "open" && isPublished && version.timestamp)
        throw new GharialError("exists", `${formatFmri(id)} is published already`);
      const publication = new LocalPublication(
        repository,
        `${Math.floor(time / 1000)}_${encode(formatFmri(id))}`,
        this.operation,
      );
      if ((mode === "append" || !isPublished) && publication.begin()) return publication;
    }
  }

  resume(transaction: string): LocalPublication {
    const publication = new LocalPublication(this.repository, transaction, this.operation);
    if (existsSync(publication.folder)) return publication;
    throw new GharialError("not-found", `there is no open transaction ${transaction}`);
  }

  upkeep(task: "refresh" | "rebuild", publisher: string, listing: Listing = {}): Promise<void> {
    const perform = task === "refresh" ? refreshPublisher : rebuildPublisher;
    return perform(this.repository, publisher, { ...this.operation, ...listing });
  }

  #dropStale(publisher: string): void {
    for (const name of listFolder(this.repository.folder(publisher, "trans"))) {
      const folder = this.repository.folder(publisher, "trans", name);
      const changed = statSync(folder, { throwIfNoEntry: false })?.mtimeMs ?? 0;
      if (Date.now() - changed > STALE_MS) removeTree(folder);
    }
  }
}

export class LocalPublication implements Publication {
  readonly id: PackageId;
  readonly folder: string;
  readonly takesParts = true;

  constructor(
    private readonly repository: Repository,
    /** `SECONDS_FMRI`, with the FMRI percent-encoded. */
    readonly transaction: string,
    private readonly operation: Operation,
  ) {
    this.id = parseTransaction(transaction);
    this.folder = repository.folder(this.id.publisher, "trans", encode(decodeURIComponent(transaction)));
  }

  /** False if another publication has this name. */
  begin(): boolean {
    makeFolders(dirname(this.folder));
    try {
      mkdirSync(this.folder);
      return true;
    } catch (error) {
      if (hasCode(error, "EEXIST")) return false;
      throw error;
    }
  }

  store(files: readonly string[], log: Logger | undefined = this.operation.log): Promise<PayloadFacts[]> {
    return storeFiles(files, this.repository.folder(this.id.publisher, "file"), { ...this.operation, log });
  }

  async copy(name: string, stored: StoredAt): Promise<Measure> {
    const file = this.repository.payloadFile(this.id.publisher, name);
    if (!(await holds(file, name))) {
      await putInStore(file, async (draft) => {
        copyStored(stored, draft);
        if (!(await holds(draft, name)))
          throw new GharialError("bad-payload", `the payload does not have the hash ${name}`);
      });
    }
    return measure({ file });
  }

  add(text: string): void {
    const file = join(this.folder, "manifest");
    const size = (statSync(file, { throwIfNoEntry: false })?.size ?? 0) + text.length;
    if (size > LIMITS.manifest)
      throw new GharialError("too-large", `the manifest is over ${formatSize(LIMITS.manifest)}`);
    appendFileSync(file, endLine(text));
  }

  async close(manifest: string = "", listing: Listing = {}): Promise<void> {
    const { repository, id } = this;
    const added = unlessMissing(() => readFileSync(join(this.folder, "manifest"))) ?? Buffer.alloc(0);
    const given = manifest === "" ? added : Buffer.concat([added, Buffer.from(manifest)]);
    const actions = readValidPackage(given, id);
    await this.#flushPayloads(actions);
    await addManifest(repository, id, () => this.#wholeManifest(given, actions), { ...this.operation, ...listing });
    this.abandon();
  }

  abandon(): void {
    removeTree(this.folder);
  }

  async #flushPayloads(actions: readonly Action[]): Promise<void> {
    const { repository, id } = this;
    const files = new Set<string>();
    for (const name of actions.flatMap(payloadsOf)) {
      const file = isPayloadName(name) ? repository.payloadFile(id.publisher, name) : "";
      if (!existsSync(file)) throw new GharialError("missing-payload", `the repository has no payload ${name}`);
      // With more than a few, the whole file system is flushed and their names are not needed.
      if (files.size <= FEW_FILES) files.add(file).add(dirname(file));
    }
    await flush([...files, repository.folder(id.publisher, "file")], [repository.root]);
  }

  /** A manifest that has its own name right is kept byte for byte, as a copy must be. */
  #wholeManifest(given: Buffer, actions: Action[]): NewManifest {
    const file = this.repository.manifestFile(this.id);
    const fmri = formatFmri(this.id);
    if (existsSync(file)) {
      if (actions.every(({ type }) => type === "signature"))
        return { content: endLine(readFileSync(file, "utf8")) + String(given) };
      throw new GharialError("exists", `${fmri} is published already, and only signatures can be added to it`);
    }
    if (attributeValues(actions, "pkg.fmri")[0] === fmri) return { content: given, actions };
    const named = [Action.of("set", { name: "pkg.fmri", value: fmri }), ...actions.filter((one) => !isFmriAction(one))];
    return { content: formatManifest(named), actions: named };
  }
}

export async function storeFiles(
  files: readonly string[],
  store: string,
  operation: Operation,
): Promise<PayloadFacts[]> {
  const jobs = files.map((file) => ({ file, store }));
  const sizes = files.map((file) => statSync(file).size);
  return valuesOf(await runJobs("store", jobs, { ...operation, sizes, title: "Compressing files" }));
}

function readValidPackage(manifest: Buffer, id: PackageId): Action[] {
  const placed = readPlacedActions(manifest, formatFmri(id));
  validatePackage(placed);
  return placed.map(({ action }) => action);
}

function endLine(text: string): string {
  return text === "" || text.endsWith("\n") ? text : `${text}\n`;
}

import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import type { Reply } from "../../base/http-client.js";
import type { Logger } from "../../base/log.js";
import { mapConcurrently, unique } from "../collections.js";
import { encode, type Fmri, formatFmri, type PackageId, parseTransaction } from "../formats/fmri.js";
import type { StoredAt } from "../payload/content.js";
import { gzip } from "../payload/gzip.js";
import { copyStored, type Measure, measure, type PayloadFacts, pathInStore } from "../payload/store.js";
import type { Listing } from "../repository/maintain.js";
import { Repository } from "../repository/repository.js";
import { CONNECTIONS, HttpSource, type Request } from "../transport/http-source.js";
import { localPath, normalizeUri } from "../transport/location.js";
import type { ConnectionOptions } from "../transport/source.js";
import { LocalDestination, storeFiles } from "./local.js";
import type { Destination, Publication } from "./publication.js";

/** The reference labels uploads so, and its depot expects it. */
const UPLOAD = { "content-type": "application/x-www-form-urlencoded" };

/** Opens a repository on this machine, or a depot. */
// eslint-disable-next-line @typescript-eslint/require-await -- Programs expect a failure as a rejected promise.
export async function openDestination(location: string, options: ConnectionOptions = {}): Promise<Destination> {
  const path = localPath(location);
  if (path !== undefined) return new LocalDestination(Repository.open(path), options);
  return new RemoteDestination(normalizeUri(location), options);
}

/** Publishes through a depot. */
class RemoteDestination implements Destination {
  readonly #depot: HttpSource;

  constructor(
    uri: string,
    private readonly options: ConnectionOptions,
  ) {
    this.#depot = new HttpSource(uri, options);
  }

  get log(): Logger | undefined {
    return this.options.log;
  }

  async open(fmri: Fmri, mode: "open" | "append" = "open"): Promise<Publication> {
    await this.#require(mode);
    const headers = await send(this.#depot, `${mode}/0/${encode(formatFmri(fmri))}`, {
      headers: { "client-release": "5.11" },
    });
    return this.resume(String(headers["transaction-id"]));
  }

  resume(transaction: string): Publication {
    return new RemotePublication(this.#depot, transaction, this.options);
  }

  async upkeep(
    task: "refresh" | "rebuild",
    publisher: string,
    { catalog = true, index = true }: Listing = {},
  ): Promise<void> {
    await this.#require("admin");
    const scope = catalog ? (index ? "" : "-packages") : "-indexes";
    if (catalog || index) await send(this.#depot, await this.#depot.pathFor(publisher, `admin/0?cmd=${task}${scope}`));
  }

  async #require(operation: string): Promise<void> {
    if (await this.#depot.supports(operation, 0)) return;
    throw new GharialError("read-only-depot", `${this.#depot.uri} is read-only`, {
      hint: "Give the repository's path, or start its depot with --writable.",
    });
  }
}

class RemotePublication implements Publication {
  readonly id: PackageId;

  constructor(
    private readonly depot: HttpSource,
    readonly transaction: string,
    private readonly options: ConnectionOptions,
  ) {
    this.id = parseTransaction(transaction);
  }

  async store(files: readonly string[], log: Logger | undefined = this.options.log): Promise<PayloadFacts[]> {
    using scratch = temporaryFolder();
    const facts = await storeFiles(files, scratch.path, { ...this.options, log });
    const upload = async (name: string): Promise<[string, Measure]> => [
      name,
      await this.copy(name, { file: pathInStore(scratch.path, name) }),
    ];
    const held = new Map(await mapConcurrently(unique(facts.map(({ plain }) => plain.sha1)), CONNECTIONS, upload));
    return facts.map((one) => ({ ...one, stored: held.get(one.plain.sha1) ?? one.stored }));
  }

  async copy(name: string, stored: StoredAt): Promise<Measure> {
    const held = await this.#ask(name);
    if (held) return held;
    using scratch = stored.range && temporaryFolder();
    const file = scratch ? join(scratch.path, name) : stored.file;
    if (scratch) copyStored(stored, file);
    const headers = { ...UPLOAD, "x-ipkg-setattr0": `basename=${name}` };
    await send(this.depot, `file/1/${this.transaction}`, { method: "POST", headers, body: { file } });
    return measure({ file });
  }

  async add(manifest: string): Promise<void> {
    const body = gzip(Buffer.from(manifest));
    await send(this.depot, `manifest/1/${this.transaction}`, { method: "POST", headers: UPLOAD, body });
  }

  /** A depot keeps its index in step with its catalog. */
  async close(manifest: string, { catalog = true }: Listing = {}): Promise<void> {
    if (manifest !== "") await this.add(manifest);
    await send(this.depot, `close/0/${this.transaction}`, { headers: catalog ? {} : { "x-ipkg-add-to-catalog": "0" } });
  }

  async abandon(): Promise<void> {
    await send(this.depot, `abandon/0/${this.transaction}`);
  }

  /** What the depot's own copy of a payload is like, if it has one. */
  async #ask(name: string): Promise<Measure | undefined> {
    try {
      const headers = await send(this.depot, await this.depot.pathFor(this.id.publisher, `file/2/${name}`), {
        method: "HEAD",
      });
      const said = Object.entries(headers).flatMap(([key, value]) =>
        key.startsWith("x-ipkg-attr-") ? String(value) : [],
      );
      const after = (prefix: string): string | undefined =>
        said.find((text) => text.startsWith(prefix))?.slice(prefix.length);
      const sha1 = after("chash=");
      const strong = after("pkg.content-hash=gzip:sha512t_256:");
      return sha1 && strong ? { sha1, strong, size: Number(headers["content-length"]) } : undefined;
    } catch (error) {
      if (hasCode(error, "not-found")) return undefined;
      throw error;
    }
  }
}

function send(depot: HttpSource, path: string, request: Request = {}): Promise<Reply["headers"]> {
  return depot.http.request(path, { ...request, once: true }, async (reply) => {
    await reply.body.dump();
    return reply.headers;
  });
}

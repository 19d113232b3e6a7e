// Decides what each client is told, whatever carries the request.
import { createHmac, timingSafeEqual } from "node:crypto";
import { printable } from "../../base/display.js";
import { describeError, InputError } from "../../base/errors.js";
import { sha256 } from "../../base/hash.js";
import { HttpError } from "../../base/http-server.js";
import type { Logger } from "../../base/log.js";
import type { NonEmpty } from "../../base/parse.js";
import { Chooser } from "../choose.js";
import { type Facts, fillVariables, readFact, readFacts } from "../facts.js";
import { type Catalog, type Client, DEFAULT_SERVICE, type Entry, lineageOf, type Service } from "../model.js";
import { type ClientStatus, Progress } from "../progress.js";
import { type Assignment, REPORTED_STATES } from "../protocol.js";
import type { Store } from "../store.js";

const FLUSH_MS = 1000;
/** So many statuses are written in one go, and then requests have their turn. */
const FLUSH_BATCH = 20;
const MOST_UNKNOWN_CLIENTS = 50_000;
const MOST_CARDS = 64;
const LONGEST_MESSAGE = 2000;

/** How one client is served. */
export interface Route {
  readonly client: Client | undefined;
  /** Its service comes first, and the one with the image last. */
  readonly lineage: NonEmpty<Service>;
}

/** Keeps the statuses in memory and writes them a little later, since thousands of clients may report at once. */
export class Dispatcher implements Disposable {
  readonly progress: Progress;
  #stamp = "";
  #catalog: Catalog = { services: [], clients: [], dhcp: {} };
  #clients = new Map<string, Client>();
  #choosers = new Map<Service, Chooser>();
  readonly #known: Set<string>;
  readonly #unwritten = new Map<string, ClientStatus>();
  readonly #timer = setInterval(() => this.#flushSome(), FLUSH_MS);

  constructor(
    private readonly store: Store,
    private readonly secret: string,
    private readonly log?: Logger,
  ) {
    this.progress = new Progress(store);
    this.#known = new Set(this.progress.macs());
  }

  /** It is read again whenever `installadm` has changed it. */
  get catalog(): Catalog {
    const stamp = this.store.stamp();
    if (stamp !== this.#stamp) {
      this.#catalog = this.store.read();
      this.#clients = new Map(this.#catalog.clients.map((client) => [client.mac, client]));
      this.#choosers = new Map(this.#catalog.services.map((service) => [service, new Chooser(service)]));
      this.#stamp = stamp;
    }
    return this.#catalog;
  }

  /** Nothing, if its service is missing or disabled. */
  routeOf(mac: string): Route | undefined {
    const { catalog } = this;
    const client = this.#clients.get(mac);
    const service = catalog.services.find(({ name }) => name === (client?.service ?? DEFAULT_SERVICE));
    const lineage = service && lineageOf(catalog, service);
    return lineage?.every(({ enabled }) => enabled) ? { client, lineage } : undefined;
  }

  assign(request: Record<string, unknown>): Assignment {
    const facts = readFacts(request.facts);
    const { mac, zonename } = facts;
    const { client, lineage: [service] = [] } = this.routeOf(mac) ?? {};
    if (!service) throw new HttpError(404, `no install service is enabled for ${mac}`);
    const hasToken = typeof request.token === "string" && client?.tokenSha256 === sha256(request.token);
    // Whoever lacks the token may be anyone, and must not change what is known of the machine.
    if (client?.tokenSha256 !== undefined && !hasToken)
      throw new HttpError(403, `${mac} has a token, and did not present it`);
    if (this.progress.isInstalled(mac)) {
      throw new HttpError(
        409,
        `${mac} is installed already; \`installadm reinstall ${mac}\` lets it be installed again`,
      );
    }
    if (!client && !this.#known.has(mac) && this.#known.size >= MOST_UNKNOWN_CLIENTS)
      throw new HttpError(503, "the server knows too many machines");

    const { manifest, profiles } = this.#choosers.get(service)?.choose(facts) ?? { manifest: undefined, profiles: [] };
    const note = (state: ClientStatus["state"], message?: string): void => {
      if (zonename === undefined)
        this.#note({ mac, state, message, facts, service: service.name, manifest: manifest?.name });
    };
    try {
      const ticket = this.#ticketOf(mac);
      if (!manifest && zonename === undefined) {
        note("unmatched", "no manifest matches");
        return { profiles: [], ticket: "" };
      }
      const locked = hasToken ? undefined : profiles.find(({ needsToken }) => needsToken);
      if (locked) throw new InputError("no-token", `the profile ${locked.name} is only for clients with a token`);
      const fill = (entry: Entry): Assignment["profiles"][number] => this.#fill(entry, facts, service);
      const wasUnderWay = this.#statusOf(mac)?.state === "installing";
      const assignment = { manifest: manifest && fill(manifest), profiles: profiles.map(fill), ticket, wasUnderWay };
      note("installing");
      return assignment;
    } catch (error) {
      if (error instanceof InputError) note("refused", describeError(error));
      throw error;
    }
  }

  report(request: Record<string, unknown>): void {
    const text = (value: unknown): string | undefined =>
      typeof value === "string" ? printable(value.slice(0, LONGEST_MESSAGE)) : undefined;
    const mac = readFact("mac", text(request.mac) ?? "");
    const digest = (ticket: string): Buffer => Buffer.from(sha256(ticket));
    const ticket = text(request.ticket);
    if (ticket === undefined || !timingSafeEqual(digest(ticket), digest(this.#ticketOf(mac))))
      throw new HttpError(403, "that is not this machine's ticket");
    const state = REPORTED_STATES.find((known) => known === request.state);
    if (!state) throw new HttpError(400, "a report needs a state");

    const lines = Array.isArray(request.log) ? request.log.flatMap((line) => text(line) ?? []) : [];
    if (lines.length > 0) this.progress.appendLog(mac, lines);
    if (state === "installed") this.progress.markInstalled(mac, this.#otherCardsIn(request));
    const percent = Math.min(100, Math.max(0, Math.floor(Number(request.percent)) || 0));
    const before = this.#statusOf(mac);
    this.#note({ ...before, mac, state, percent, step: text(request.step), message: text(request.message) });
    if (state !== before?.state) this.log?.info(`${mac} is ${state}`);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    while (this.#unwritten.size > 0) this.#flushSome();
  }

  #fill({ name, content }: Entry, facts: Facts, service: Service): Assignment["profiles"][number] {
    return { name, content: fillVariables(this.store.content(content), facts, service.name, name).toString("base64") };
  }

  /** A new token ends the tickets that were given before it. */
  #ticketOf(mac: string): string {
    return createHmac("sha256", this.secret)
      .update(`${mac} ${this.#tokenOf(mac) ?? ""}`)
      .digest("hex");
  }

  /** Also while its service is disabled, or an install that is under way could not report its end. */
  #tokenOf(mac: string): string | undefined {
    return this.catalog.clients.length > 0 ? this.#clients.get(mac)?.tokenSha256 : undefined;
  }

  /** A report cannot mark a card that has a token of its own. */
  #otherCardsIn({ cards }: Record<string, unknown>): string[] {
    const named = Array.isArray(cards) ? cards.slice(0, MOST_CARDS).map((card) => readFact("mac", String(card))) : [];
    return named.filter((card) => this.#tokenOf(card) === undefined);
  }

  #statusOf(mac: string): ClientStatus | undefined {
    return this.#unwritten.get(mac) ?? (this.#known.has(mac) ? this.progress.find(mac) : undefined);
  }

  #note(status: Omit<ClientStatus, "time">): void {
    this.#known.add(status.mac);
    this.#unwritten.set(status.mac, { ...status, time: new Date().toISOString() });
  }

  #flushSome(): void {
    let left = FLUSH_BATCH;
    for (const [mac, status] of this.#unwritten) {
      if (left-- === 0) return void setTimeout(() => this.#flushSome(), FLUSH_BATCH).unref();
      this.#unwritten.delete(mac);
      try {
        this.progress.write(status);
      } catch (error) {
        this.log?.warning(`cannot note the status of ${mac}: ${describeError(error)}`);
      }
    }
  }
}

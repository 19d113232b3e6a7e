// What is known of each machine that has asked. The server writes it, and `installadm status` reads it.
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync, statSync, unlinkSync } from "node:fs";
import * as z from "zod/mini";
import { printable } from "../base/display.js";
import { GharialError, hasCode, InputError, messageOf, unlessMissing } from "../base/errors.js";
import { readIfPresent, syncPath, writeFileAtomic } from "../base/files.js";
import { tryParseJson } from "../base/json.js";
import { KiB } from "../base/size.js";
import { type Facts, readFact } from "./facts.js";
import { REPORTED_STATES } from "./protocol.js";
import type { Store } from "./store.js";

const STATES = [...REPORTED_STATES, "unmatched", "refused", "waiting", "unreadable"] as const;

export interface ClientStatus {
  readonly mac: string;
  /**
   * `unmatched` and `refused` machines were given nothing, and `waiting` ones are to be installed again. Of an
   * `unreadable` one the record is damaged, until the machine next reports.
   */
  readonly state: (typeof STATES)[number];
  readonly time: string;
  readonly service?: string;
  readonly manifest?: string;
  readonly facts?: Facts;
  readonly step?: string;
  readonly percent?: number;
  readonly message?: string;
}

const STATUS = z.looseObject({
  state: z.enum(STATES),
  time: z.string().check(z.refine((time) => !Number.isNaN(Date.parse(time)))),
  service: z.optional(z.string()),
  manifest: z.optional(z.string()),
  step: z.optional(z.string()),
  percent: z.optional(z.number()),
  message: z.optional(z.string()),
});

/** A full log becomes the older half, and the half before it goes. */
const HALF_A_LOG = 512 * KiB;
const LOG_WAS_CUT = "[The server keeps only the end of a long log. Earlier lines are gone.]\n";

export class Progress {
  constructor(private readonly store: Store) {}

  macs(): string[] {
    const names = unlessMissing(() => readdirSync(this.store.secret("clients"))) ?? [];
    return names.filter((name) => /^[\da-f]{12}\.json$/.test(name)).map((name) => readFact("mac", name.slice(0, 12)));
  }

  all(): ClientStatus[] {
    return this.macs()
      .sort()
      .flatMap((mac) => this.find(mac) ?? []);
  }

  find(mac: string): ClientStatus | undefined {
    const status = this.#read(mac);
    const isInstalled = this.isInstalled(mac);
    if (!status) return isInstalled ? { mac, state: "installed", time: "" } : undefined;
    return { ...status, state: isInstalled ? "installed" : status.state === "installed" ? "waiting" : status.state };
  }

  write(status: ClientStatus): void {
    writeFileAtomic(this.#file(status.mac, "json"), JSON.stringify(status), { mode: 0o600, sync: false });
  }

  /** This keeps a machine from being wiped, so it is a file of its own that is flushed. */
  isInstalled(mac: string): boolean {
    return existsSync(this.#file(mac, "installed"));
  }

  /** The firmware tries each card in turn, so all are marked, and each mark names them all. */
  markInstalled(mac: string, otherCards: readonly string[] = []): void {
    const cards = [...new Set([...otherCards, mac])];
    for (const card of cards) writeFileAtomic(this.#file(card, "installed"), cards.join("\n"), { mode: 0o600 });
  }

  /** Returns all the cards that this lets in. */
  allowReinstall(mac: string): string[] {
    if (!this.isInstalled(mac)) throw new GharialError("not-installed", `${mac} is not known to be installed`);
    const marks = readIfPresent(this.#file(mac, "installed")) || mac;
    // A card that has since moved into another machine is that one's.
    const own = marks
      .split("\n")
      .filter((card) => card === mac || readIfPresent(this.#file(card, "installed")) === marks);
    for (const card of own) unlinkSync(this.#file(card, "installed"));
    syncPath(this.store.secret("clients"));
    return own;
  }

  appendLog(mac: string, lines: readonly string[]): void {
    const file = this.#file(mac, "log");
    if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > HALF_A_LOG) this.#rotateLog(mac);
    appendFileSync(file, lines.map((line) => `${printable(line)}\n`).join(""), { mode: 0o600 });
  }

  log(mac: string): string {
    return ["log.old", "log"].map((suffix) => readIfPresent(this.#file(mac, suffix))).join("");
  }

  /** The record is not flushed, so a power cut can have emptied it or cut it short. */
  #read(mac: string): ClientStatus | undefined {
    const file = this.#file(mac, "json");
    const unreadable = (why: string): ClientStatus => ({
      mac,
      state: "unreadable",
      time: "",
      message: `cannot read ${file}: ${why}`,
    });
    try {
      const text = readIfPresent(file);
      if (text === undefined) return undefined;
      const status = tryParseJson(text, STATUS);
      if (status) return { ...status, mac };
      const isJson = tryParseJson(text, z.unknown()) !== undefined;
      return unreadable(isJson ? "it is not a machine's record" : "it is damaged or cut short");
    } catch (error) {
      if (hasCode(error, "EACCES")) throw error;
      return unreadable(messageOf(error));
    }
  }

  #rotateLog(mac: string): void {
    const file = this.#file(mac, "log");
    const older = this.#file(mac, "log.old");
    if (existsSync(older)) {
      writeFileAtomic(older, LOG_WAS_CUT + readFileSync(file, "utf8"), { mode: 0o600, sync: false });
      unlinkSync(file);
    } else {
      renameSync(file, older);
    }
  }

  #file(mac: string, suffix: string): string {
    return this.store.secret("clients", `${readFact("mac", mac).replaceAll(":", "")}.${suffix}`);
  }
}

/** A mistyped folder would otherwise look like a server that no machine has asked. */
export function requireStore(store: Store): void {
  if (existsSync(store.secret())) return;
  const problem = existsSync(store.folder) ? "holds no install services" : "does not exist";
  throw new InputError("no-store", `the folder ${store.folder} ${problem}`, {
    hint: "Name the folder that installadm uses. `installadm create-service` makes it.",
  });
}

import type { Logger } from "../../base/log.js";
import { ToolError } from "../../base/run.js";
import { Catalog, COLUMNS } from "./catalog.js";
import { translate } from "./errors.js";
import type { CommandOptions, ZfsHost } from "./host.js";
import { assignments } from "./properties.js";
import type { Properties } from "../pool.js";

/** A pool while it is imported: the way to its commands, and what they last said. */
export class Session {
  #kept: Promise<Catalog> | undefined;
  #isKeeping = false;

  constructor(
    readonly host: ZfsHost,
    /** As its label has it. */
    readonly name: string,
    /** As the host knows it just now. */
    readonly importedAs: string,
    private readonly log: Logger | undefined,
  ) {}

  full(name: string): string {
    return `${this.importedAs}/${name}`;
  }

  /** For a command that changes no dataset. */
  async ask(tool: "zfs" | "zpool", args: readonly string[], options?: CommandOptions): Promise<string> {
    try {
      return (await this.host.run(tool, args, { log: this.log, ...options })).stdout;
    } catch (error) {
      throw this.explain(error);
    }
  }

  async change(...args: readonly string[]): Promise<void> {
    try {
      await this.ask("zfs", args);
    } finally {
      this.forget();
    }
  }

  set(dataset: string, properties: Properties): Promise<void> {
    return this.change("set", ...assignments(properties), this.full(dataset));
  }

  explain(error: unknown): unknown {
    if (!(error instanceof ToolError)) return error;
    const output = error.output.replaceAll(this.importedAs, this.name);
    return translate(new ToolError(error.command, error.status, output), this.name);
  }

  catalog(): Promise<Catalog> {
    if (this.#kept) return this.#kept;
    const args = ["list", "-Hpr", "-t", "filesystem,volume,snapshot", "-o", COLUMNS.join(), this.importedAs];
    const catalog = this.ask("zfs", args).then((listing) => new Catalog(listing));
    if (this.#isKeeping) this.#kept = catalog;
    catalog.catch(() => this.forget());
    return catalog;
  }

  /** While we hold the pool's lock, a listing stays true until we change something. */
  keepListings(isKeeping: boolean): void {
    this.#isKeeping = isKeeping;
    this.forget();
  }

  forget(): void {
    this.#kept = undefined;
  }
}

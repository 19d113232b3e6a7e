import { GharialError } from "../../base/errors.js";
import { writeFileAtomic } from "../../base/files.js";
import { didYouMean } from "../../base/suggest.js";
import { BLANK, Draft, TEMPLATES } from "./draft.js";
import { formatExport } from "./format.js";
import { helpOn, toVerb, usageOf, type Verb } from "./help.js";
import type { ZoneConfig } from "./model.js";
import { checkConfig, invalid } from "./schema.js";
import type { Argument, Command } from "./syntax.js";

/** What an editor asks of the world around it. */
export interface EditorContext {
  /** The configuration of another zone. */
  otherZone(name: string): ZoneConfig | undefined;
  detachedZone(zonepath: string): ZoneConfig;
  /** Throws if the zone's state forbids this configuration or, given none, forbids starting over. */
  checkChange(config: ZoneConfig | undefined): void;
  /** Is asked before work is lost without `-F`. */
  confirm(question: string): Promise<boolean>;
}

const IN_RESOURCE: readonly Verb[] = [
  "set",
  "clear",
  "add",
  "remove",
  "end",
  "cancel",
  "info",
  "help",
  "exit",
  "revert",
];

/** Carries out zonecfg's commands in memory. The caller stores `committed`. */
export class ZoneEditor {
  hasExited = false;
  #draft: Draft | undefined;

  constructor(
    private readonly name: string,
    public committed: ZoneConfig | undefined,
    private readonly context: EditorContext,
  ) {
    this.#draft = committed && new Draft(committed);
  }

  get prompt(): string {
    return `${["zonecfg", this.#draft?.config.name ?? this.name, this.#draft?.scope].filter(Boolean).join(":")}> `;
  }

  /** Returns the lines to show. An error has the command's place. */
  async execute({ verb, args, place }: Command): Promise<string[]> {
    try {
      return (await this.#dispatch(toVerb(verb), args)) ?? [];
    } catch (error) {
      if (!(error instanceof GharialError) || error.place || error.code === "interrupted") throw error;
      throw new GharialError(error.code, error.message, { hint: error.hint, cause: error.cause, place });
    }
  }

  async #dispatch(verb: Verb, args: readonly Argument[]): Promise<string[] | undefined> {
    const scope = this.#draft?.scope;
    if (scope !== undefined && !IN_RESOURCE.includes(verb)) throw stillOpen(scope);
    const reader = new Arguments(verb, args);
    if (verb === "help") return helpOn(reader.last(reader.optionalKeyword()));
    if (verb === "exit") this.#exit(reader.last(reader.flag("-F")));
    else if (verb === "create") await this.#create(reader);
    else if (verb === "revert") await this.#revert(reader.last(reader.flag("-F")));
    else if (verb === "delete") await this.#delete(reader.last(reader.flag("-F")));
    else return this.#edit(verb, reader, this.#existing());
    return undefined;
  }

  async #edit(verb: Verb, reader: Arguments, draft: Draft): Promise<string[] | undefined> {
    const isInside = draft.scope !== undefined;
    if (verb === "info") return draft.info(reader.optionalKeyword(), reader.rest());
    if (verb === "export") return exportTo(reader.last(reader.option("-f")), draft.config);
    if (verb === "set") draft.set(...reader.last(reader.assignment()));
    else if (verb === "clear") draft.clear(reader.last(reader.keyword()));
    else if (verb === "add" && isInside) draft.addItems(reader.keyword(), reader.last(reader.value()));
    else if (verb === "add") draft.add(reader.last(reader.keyword()));
    else if (verb === "select") draft.select(reader.keyword(), reader.rest());
    else if (verb === "remove") await this.#remove(reader, draft);
    else {
      reader.last(undefined);
      if (verb === "verify") checkConfig(draft.config);
      else if (verb === "commit") this.#commit();
      else if (!isInside) throw invalid(`no resource is open to ${verb}`);
      else if (verb === "end") draft.end();
      else draft.cancel();
    }
    return undefined;
  }

  async #create(reader: Arguments): Promise<void> {
    let force = reader.flag("-F");
    const blank = reader.flag("-b");
    const template = blank ? undefined : reader.option("-t");
    const path = blank || template !== undefined ? undefined : reader.option("-a");
    force = reader.last(reader.flag("-F")) || force;
    const start = path === undefined ? this.#template(template) : this.context.detachedZone(path);
    this.context.checkChange(undefined);
    if (this.#draft && !(await this.#agrees(force, `Overwrite the configuration of ${this.name}?`))) return;
    this.#draft = new Draft({ ...start, name: this.name });
  }

  #template(name: string | undefined): Omit<ZoneConfig, "name"> {
    if (name === undefined) return BLANK;
    const found = this.context.otherZone(name) ?? TEMPLATES.get(name);
    if (found) return found;
    const hint = didYouMean(name, TEMPLATES.keys()) ?? `The templates are ${[...TEMPLATES.keys()].join(", ")}.`;
    throw invalid(`there is no template or zone "${name}"`, hint);
  }

  async #remove(reader: Arguments, draft: Draft): Promise<void> {
    const force = reader.flag("-F");
    const subject = reader.keyword();
    if (draft.scope !== undefined) {
      draft.removeItems(subject, reader.last(reader.value()), force);
      return;
    }
    const criteria = reader.rest();
    const doomed = draft.matching(subject, criteria);
    if (!force && doomed.length === 0) throw invalid(`the zone has no such ${subject} resource`);
    if (doomed.length > 1 && !(await this.#agrees(force, `Remove ${doomed.length} ${subject} resources?`))) return;
    draft.remove(doomed);
  }

  async #revert(force: boolean): Promise<void> {
    if (this.#isChanged && !(await this.#agrees(force, "Lose the changes since the last commit?"))) return;
    this.#draft = this.committed && new Draft(this.committed);
  }

  async #delete(force: boolean): Promise<void> {
    this.#existing();
    this.context.checkChange(undefined);
    if (!(await this.#agrees(force, `Delete the configuration of ${this.name}?`))) return;
    this.#draft = undefined;
    this.committed = undefined;
  }

  async #agrees(force: boolean, question: string): Promise<boolean> {
    return force || (await this.context.confirm(question));
  }

  #exit(force: boolean): void {
    try {
      if (this.#draft?.scope !== undefined) throw stillOpen(this.#draft.scope);
      if (this.#isChanged) this.#commit();
    } catch (error) {
      if (!force || !(error instanceof GharialError)) throw error;
    }
    this.hasExited = true;
  }

  #commit(): void {
    const { config } = this.#existing();
    checkConfig(config);
    this.context.checkChange(config);
    this.committed = config;
  }

  get #isChanged(): boolean {
    return this.#draft?.config !== this.committed;
  }

  #existing(): Draft {
    if (this.#draft) return this.#draft;
    throw new GharialError("no-such-zone", `there is no zone "${this.name}"`, { hint: "`create` begins one." });
  }
}

function stillOpen(scope: string): GharialError {
  return invalid(`the ${scope} resource is still open`, "Close it with end or cancel.");
}

function exportTo(file: string | undefined, config: ZoneConfig): string[] {
  if (file === undefined) return formatExport(config);
  try {
    writeFileAtomic(file, `${formatExport(config).join("\n")}\n`);
  } catch (cause) {
    throw new GharialError("unwritable", `cannot write ${file}`, { cause });
  }
  return [];
}

/** Takes a command's arguments from the front. What does not fit is answered with the command's usage. */
class Arguments {
  readonly #left: Argument[];

  constructor(
    private readonly verb: Verb,
    args: readonly Argument[],
  ) {
    this.#left = [...args];
  }

  flag(spelling: string): boolean {
    const isThere = this.#left[0]?.value === spelling && this.#left[0].name === undefined;
    if (isThere) this.#left.shift();
    return isThere;
  }

  option(spelling: string): string | undefined {
    return this.flag(spelling) ? this.#word() : undefined;
  }

  keyword(): string {
    return this.#word().toLowerCase();
  }

  optionalKeyword(): string | undefined {
    return this.#left.length > 0 ? this.keyword() : undefined;
  }

  value(): Argument["value"] {
    const argument = this.#left.shift();
    if (!argument || argument.name !== undefined) throw this.#misuse();
    return argument.value;
  }

  assignment(): [name: string, value: Argument["value"]] {
    const argument = this.#left.shift();
    if (argument?.name === undefined) throw this.#misuse();
    return [argument.name, argument.value];
  }

  rest(): Argument[] {
    return this.#left.splice(0);
  }

  /** Passes on what was just read, if nothing follows it. */
  last<T>(read: T): T {
    if (this.#left.length > 0) throw this.#misuse('A value with a space or "=" in it needs quotes.');
    return read;
  }

  #word(): string {
    const value = this.value();
    if (typeof value !== "string") throw this.#misuse();
    return value;
  }

  #misuse(hint?: string): GharialError {
    return invalid(`syntax error: the usage is: ${usageOf(this.verb)}`, hint);
  }
}

import { EventEmitter, once } from "node:events";
import { InputError } from "../base/errors.js";
import { type Action, type Block, type Field, isField, type PageBlock, type Value, type View } from "./view.js";

const MOST_CHARACTERS = 4096;

/**
 * An exchange between a person and the product, whatever draws it. A front end shows `view()`, and passes on what the
 * person does. Only what the view offers is accepted. A dialogue never prints or exits.
 */
export abstract class Dialogue<B extends PageBlock = Block> {
  /** One count for all, so that a dialogue that takes the place of another has newer views. */
  static #revisions = 0;
  readonly #events = new EventEmitter().setMaxListeners(0);
  #revision = ++Dialogue.#revisions;
  #view: View<B> | undefined;

  view(): View<B> {
    return (this.#view ??= { ...this.compose(), revision: this.#revision });
  }

  /** Settles once the view is newer than `revision`. */
  async changed(revision: number, signal?: AbortSignal): Promise<void> {
    if (revision === this.#revision) await once(this.#events, "change", { signal });
  }

  /** A poor answer is kept, and explained in the view. One that the field could not have given is thrown out. */
  answer(id: string, value: unknown): void {
    const blocks: readonly PageBlock[] = this.view().blocks;
    const field = blocks.filter(isField).find((one) => one.id === id);
    if (!field || !fits(field, value)) throw new InputError("not-offered", `this page takes no such answer to "${id}"`);
    this.take(field, value);
    this.touch();
  }

  /** Long work goes on in the background, and shows in the view. */
  act(id: string): void {
    const { actions, steps, blocks } = this.view();
    const offered = [...actions, ...blocks.flatMap(actionsIn)].filter(({ disabled }) => !disabled).map((one) => one.id);
    if (!offered.includes(id) && !steps.some(({ action }) => action === id)) {
      throw new InputError("not-offered", `this page has no action "${id}"`);
    }
    this.perform(id);
    this.touch();
  }

  /** The content of one of the view's downloads. */
  download?(name: string): Promise<string>;

  protected abstract compose(): Omit<View<B>, "revision">;
  protected abstract take(field: Field, value: Value): void;
  protected abstract perform(action: string): void;

  protected touch(): void {
    this.#revision = ++Dialogue.#revisions;
    this.#view = undefined;
    this.#events.emit("change");
  }
}

function actionsIn(block: PageBlock): readonly Action[] {
  if (block.kind === "table") return block.rows.flatMap(({ actions = [] }) => actions);
  return block.kind === "actions" ? block.actions : [];
}

function fits(field: Field, value: unknown): value is Value {
  if (field.kind === "toggle") return typeof value === "boolean";
  if (field.kind === "text" || field.kind === "secret") {
    return typeof value === "string" && value.length <= MOST_CHARACTERS && !/\p{Cc}/u.test(value);
  }
  const isOffered = (one: unknown): boolean => field.options.some((option) => option.value === one && !option.disabled);
  if (field.kind === "choice") return isOffered(value);
  return Array.isArray(value) && value.every(isOffered) && new Set(value).size === value.length;
}

import type { Key } from "node:readline";
import type { Dialogue } from "../dialogue/dialogue.js";
import { searchOptions } from "../dialogue/search.js";
import {
  type Action,
  type ChoiceField,
  type Field,
  isField,
  type ManyField,
  type Option,
  SHORT_LIST,
  type View,
} from "../dialogue/view.js";

/** Where the keys go, and what has been typed there and not yet handed in. */
export interface Focus {
  /** Of a field or an action. */
  readonly id: string;
  /** The text of a field, or the filter of a list. A secret has none until it is typed in. */
  draft: string[] | undefined;
  /** In the draft of a text, or among the options that a list shows. */
  position: number;
}

const LONGEST_TEXT = 2000;
const LIST_STEPS: Readonly<Partial<Record<string, number>>> = {
  up: -1,
  down: 1,
  pageup: -SHORT_LIST,
  pagedown: SHORT_LIST,
};
/** The editing keys that Ctrl and a letter stand for. */
const CONTROL_KEYS: Readonly<Partial<Record<string, string>>> = { a: "home", e: "end", u: "clear", d: "delete" };

/** Turns keys into answers and actions. */
export class Controller {
  /** Lines that the user has scrolled by, beyond what the focus needs. */
  scroll = 0;
  #focus: Focus = { id: "", draft: undefined, position: 0 };
  #page = "";
  /** The user has pressed no key on this page, so the focus may go to a field that comes late. */
  #isFresh = true;

  constructor(private readonly dialogue: Dialogue) {}

  get focus(): Focus {
    const view = this.dialogue.view();
    const stops = stopsOf(view);
    if (view.page !== this.#page) {
      this.#page = view.page;
      this.#isFresh = true;
      this.scroll = 0;
    }
    if (this.#isFresh || !stops.some(({ id }) => id === this.#focus.id)) {
      // Never on what cannot be undone: a key that is pressed twice must not erase a disk.
      const start = view.blocks.find(isField) ?? view.actions.find(({ role }) => role === "primary") ?? view.actions[0];
      if (start) this.#focus = focusOn(start);
    }
    return this.#focus;
  }

  press(key: Key): void {
    const { id } = this.focus;
    const stop = stopsOf(this.dialogue.view()).find((one) => one.id === id);
    this.#isFresh = false;
    if (!stop) return;
    if (key.name === "escape") this.#goBack(stop);
    else if (key.name === "tab") this.#leave(stop, key.shift ? -1 : 1);
    else if (isPaging(key) && !("options" in stop && isLong(stop)))
      this.scroll += key.name === "pageup" ? -SHORT_LIST : SHORT_LIST;
    else if (!("kind" in stop)) this.#onAction(stop, key);
    else if (stop.kind === "choice" || stop.kind === "many") this.#onList(stop, key);
    else if (key.name === "up" || key.name === "down") this.#leave(stop, key.name === "up" ? -1 : 1);
    else if (isEnter(key)) this.#finish(stop);
    else if (stop.kind !== "toggle") edit(this.#focus, key);
    else if (key.name === "space") this.dialogue.answer(id, !stop.value);
  }

  #onAction(action: Action, key: Key): void {
    if (key.name === "left" || key.name === "up") this.#leave(action, -1);
    else if (key.name === "right" || key.name === "down") this.#leave(action, 1);
    else if (isEnter(key) || key.name === "space") {
      this.dialogue.act(action.id);
      const { page, blocks } = this.dialogue.view();
      const wrong = blocks.filter(isField).find(({ error }) => error !== undefined);
      if (wrong && action.role !== undefined && page === this.#page) this.#focus = focusOn(wrong);
      else if (action.role === undefined && !stopsOf(this.dialogue.view()).some(({ id }) => id === action.id))
        this.#isFresh = true;
    }
  }

  #onList(field: ChoiceField | ManyField, key: Key): void {
    const focus = this.#focus;
    const options = shownOptions(field, focus);
    const step = key.name === undefined ? undefined : LIST_STEPS[key.name];
    const option = options[focus.position];
    if (step !== undefined) {
      const position = focus.position + step;
      if (Math.abs(step) === 1 && options[position] === undefined && !isLong(field)) this.#leave(field, step);
      else focus.position = Math.max(0, Math.min(position, options.length - 1));
    } else if (field.kind === "many") {
      if (isEnter(key)) this.#finish(field);
      if (key.name !== "space" || !option || option.disabled) return;
      const others = field.value.filter(
        (value) => value !== option.value && options.some((one) => one.value === value && !one.disabled),
      );
      this.dialogue.answer(field.id, field.value.includes(option.value) ? others : [...others, option.value]);
    } else if (isEnter(key) || (key.name === "space" && !isLong(field))) {
      if (!option || option.disabled) return;
      this.dialogue.answer(field.id, option.value);
      if (isEnter(key)) this.#finish(field);
    } else if (isLong(field)) {
      const filter = { ...focus, position: focus.draft?.length ?? 0 };
      edit(filter, key);
      this.#focus = { ...filter, position: 0 };
    }
  }

  /** On to the next field, or after the last to the page's main action. A poor answer keeps the focus. */
  #finish(field: Field): void {
    this.#handIn(field);
    const view = this.dialogue.view();
    const fields = view.blocks.filter(isField);
    const index = fields.findIndex(({ id }) => id === field.id);
    if (fields[index]?.error !== undefined && field.kind === "text") return;
    const next = fields[index + 1] ?? view.actions.find(({ role }) => role === "primary" || role === "danger");
    if (next) this.#focus = focusOn(next);
    // After the last field, what the answers lead to should be in sight.
    this.scroll = fields[index + 1] ? 0 : Number.MAX_SAFE_INTEGER;
  }

  #leave(stop: Field | Action, step: number): void {
    this.#handIn(stop);
    const stops = stopsOf(this.dialogue.view());
    const next = stops.at((stops.findIndex(({ id }) => id === stop.id) + step) % stops.length);
    if (next) this.#focus = focusOn(next);
    this.scroll = 0;
  }

  #goBack(stop: Field | Action): void {
    this.#handIn(stop);
    const back = this.dialogue.view().actions.find(({ role }) => role === "back");
    if (back) this.dialogue.act(back.id);
  }

  #handIn(stop: Field | Action): void {
    const text = this.#focus.draft?.join("");
    if (!("kind" in stop) || text === undefined) return;
    if (stop.kind === "secret" || (stop.kind === "text" && text !== stop.value)) this.dialogue.answer(stop.id, text);
  }
}

function isPaging({ name }: Key): boolean {
  return name === "pageup" || name === "pagedown";
}

function isEnter({ name }: Key): boolean {
  return name === "return" || name === "enter";
}

function edit(focus: Focus, { name, ctrl, meta, sequence }: Key): void {
  const draft = focus.draft ?? [];
  const command = ctrl && name ? CONTROL_KEYS[name] : name;
  const moves = new Map(
    Object.entries({ left: focus.position - 1, right: focus.position + 1, home: 0, end: draft.length }),
  );
  const moved = command === undefined ? undefined : moves.get(command);
  if (moved !== undefined) focus.position = Math.max(0, Math.min(moved, draft.length));
  else if (command === "clear") Object.assign(focus, { draft: [], position: 0 });
  else if (command === "delete") focus.draft = draft.toSpliced(focus.position, 1);
  else if (command === "backspace") focus.draft = focus.position > 0 ? draft.toSpliced(--focus.position, 1) : draft;
  else if (!meta && sequence && /^\P{Cc}$/u.test(sequence) && draft.length < LONGEST_TEXT)
    focus.draft = draft.toSpliced(focus.position++, 0, sequence);
}

/** All that can have the focus, in order. */
function stopsOf({ blocks, actions }: View): (Field | Action)[] {
  const inBody = blocks.flatMap((block): readonly (Field | Action)[] =>
    isField(block) ? [block] : block.kind === "actions" ? block.actions : [],
  );
  return [...inBody, ...actions];
}

function focusOn(stop: Field | Action): Focus {
  const { id } = stop;
  if (!("kind" in stop)) return { id, draft: undefined, position: 0 };
  if (stop.kind === "text") return { id, draft: Array.from(stop.value), position: Array.from(stop.value).length };
  const position = stop.kind === "choice" ? stop.options.findIndex(({ value }) => value === stop.value) : 0;
  return { id, draft: undefined, position: Math.max(0, position) };
}

export function isLong({ kind, options }: ChoiceField | ManyField): boolean {
  return kind === "choice" && options.length > SHORT_LIST;
}

export function shownOptions({ options }: ChoiceField | ManyField, focus: Focus | undefined): readonly Option[] {
  return focus?.draft?.length ? searchOptions(options, focus.draft.join("")) : options;
}

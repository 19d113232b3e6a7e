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

/** All that can have the focus, in order. */
export function stopsOf({ blocks, actions }: View): (Field | Action)[] {
  const inBody = blocks.flatMap((block): readonly (Field | Action)[] =>
    isField(block) ? [block] : block.kind === "actions" ? block.actions : [],
  );
  return [...inBody, ...actions];
}

export function focusOn(stop: Field | Action): Focus {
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

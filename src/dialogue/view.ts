// What a front end draws. It is plain data, in the user's language, and all its text is only ever text.

export type Value = string | boolean | readonly string[];

export interface Option {
  readonly value: string;
  readonly label: string;
  readonly detail?: string;
  /** It cannot be chosen, and `detail` says why. */
  readonly disabled?: boolean;
  /** What else it is called. A search treats these like the label. */
  readonly names?: readonly string[];
  /** What it has to do with. A search finds it by these too, after the options that are called so. */
  readonly keywords?: readonly string[];
}

interface Question {
  readonly id: string;
  readonly label: string;
  readonly hint?: string;
  readonly error?: string;
}

export interface ChoiceField extends Question {
  readonly kind: "choice";
  readonly value: string;
  readonly options: readonly Option[];
}

export interface ManyField extends Question {
  readonly kind: "many";
  readonly value: readonly string[];
  readonly options: readonly Option[];
}

export interface TextField extends Question {
  readonly kind: "text";
  readonly value: string;
  /** It narrows what the page lists, and so is handed in at each key. */
  readonly isFilter?: boolean;
}

/** What was typed into it never comes back. */
export interface SecretField extends Question {
  readonly kind: "secret";
  readonly isSet: boolean;
  /** The label of a button that removes it, if it may be removed. */
  readonly clearLabel?: string;
}

export interface ToggleField extends Question {
  readonly kind: "toggle";
  readonly value: boolean;
}

export type Field = ChoiceField | ManyField | TextField | SecretField | ToggleField;

export interface Action {
  readonly id: string;
  readonly label: string;
  /** Says more than the label, for those who do not see what stands beside it. */
  readonly description?: string;
  readonly role?: "primary" | "back" | "danger";
  /** It is refused for now. It keeps its place, and so the focus. */
  readonly disabled?: boolean;
}

export type Tone = "plain" | "busy" | "good" | "warning" | "danger";

export interface Note {
  readonly kind: "note";
  readonly tone: Tone;
  readonly text: string;
}

/** The outcome of what the user did last. It is kept in sight, and read out. */
export interface Notice {
  /** Tells it from an earlier one with the same text. */
  readonly id: string;
  readonly tone: Tone;
  readonly text: string;
}

export interface Progress {
  readonly kind: "progress";
  readonly label: string;
  readonly percent?: number;
  /** Takes its place while a page cannot reach the program. */
  readonly whenLost?: string;
}

export interface Segment {
  /** Of the disk, from 0 to 1. */
  readonly share: number;
  readonly use: "kept" | "destroyed" | "system" | "other" | "free";
  readonly label: string;
}

export interface DiskBars {
  readonly kind: "disk";
  readonly title: string;
  readonly bars: readonly { readonly label: string; readonly segments: readonly Segment[] }[];
}

export type Block =
  | Field
  | Note
  | DiskBars
  | { readonly kind: "facts"; readonly rows: readonly (readonly [label: string, value: string])[] }
  | Progress
  | { readonly kind: "log"; readonly label: string; readonly lines: readonly string[] }
  | { readonly kind: "actions"; readonly actions: readonly Action[] };

export interface Row {
  /** Stays the same while the row changes or moves. */
  readonly id?: string;
  /** The first names the row. */
  readonly cells: readonly string[];
  /** In a family tree. */
  readonly depth?: number;
  readonly detail?: string;
  readonly badges?: readonly { readonly text: string; readonly tone: Tone }[];
  readonly actions?: readonly Action[];
}

/** Blocks that only a browser draws. */
export type PageBlock =
  | Block
  | {
      readonly kind: "table";
      readonly title: string;
      readonly columns: readonly string[];
      readonly rows: readonly Row[];
    };

export interface Step {
  readonly label: string;
  readonly state: "done" | "current" | "ahead";
  /** Leads there, if that is allowed. */
  readonly action?: string;
}

export type Word = "steps" | "filter" | "noMatch" | "secretSet" | "disconnected" | "ended" | "download" | "problem";

export interface View<B = Block> {
  /** Grows with each change. */
  readonly revision: number;
  readonly language: string;
  /** Of the program. */
  readonly name: string;
  readonly steps: readonly Step[];
  readonly page: string;
  /** Tells this showing of the page from an earlier one, which may have said something else. */
  readonly visit?: number;
  /** Leads back to this page, in a dialogue of which each window has its own. */
  readonly address?: string;
  readonly title: string;
  readonly blocks: readonly B[];
  readonly notice?: Notice;
  readonly actions: readonly Action[];
  /** Files on offer, by name. */
  readonly downloads?: readonly string[];
  /** For the front end's own parts. */
  readonly words: Readonly<Record<Word, string>>;
  /** The user has left, and nothing more will change. */
  readonly isOver?: boolean;
}

export function isField(block: PageBlock): block is Field {
  return "id" in block;
}

/** Lists with more options than this are filtered as the user types. */
export const SHORT_LIST = 8;

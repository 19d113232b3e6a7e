import type { PageBlock, Tone, View } from "../../../dialogue/view.js";
import type { Store } from "../../../netinstall/store.js";
import type { ManagedSystem } from "../managed-system.js";
import type { Words } from "../parts.js";

export const TABS = ["environments", "updates", "zones", "clients"] as const;
export type Tab = (typeof TABS)[number];

/** What all windows have in common. */
export interface Shared {
  readonly words: Words;
  readonly system: ManagedSystem;
  readonly store: Store;
  /** The user named the store, and so expects it to be there. */
  readonly isStoreNamed: boolean;
}

/** What a page can do with its window. */
export interface Context extends Shared {
  readonly redraw: () => void;
  readonly tell: (tone: Tone, text: string) => void;
  /** Shows a page that has what it needs already. */
  readonly show: (page: Page) => void;
  readonly go: (address: string) => void;
  readonly isShown: (page: Page) => boolean;
}

export type Content = Pick<View<PageBlock>, "title" | "blocks" | "actions" | "notice">;

export interface Page {
  readonly tab: Tab;
  /** What follows the `#` in the browser. */
  readonly address: string;
  /** By default the address. What was clicked or typed under another key is dropped. */
  readonly key?: string;
  compose(): Content;
  /** Reads afresh what the page shows. */
  refresh(): void;
  /** Is called every few seconds while the window is open. */
  poll?(): void;
  /** No page has more than one field. */
  take?(value: string): void;
  perform?(verb: string, operand: string): void;
}

import type { Language } from "../dialogue/language.js";
import type { Phrase } from "../dialogue/phrase.js";
import type { Outcome } from "../dialogue/task.js";
import type { Block } from "../dialogue/view.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Discovery } from "../target/discovery/model.js";
import type { Answers } from "./answers.js";
import type { Machine } from "./machine.js";
import type { Message } from "./messages/en.js";

/** All that is known at one moment. Each page is a function of it. */
export interface Situation {
  readonly answers: Readonly<Answers>;
  /** The one that is shown, which is English if the chosen one cannot be. */
  readonly language: Language<Message>;
  readonly canShow: (language: Answers["language"]) => boolean;
  readonly machine: Machine;
  /** The manifest that filled in the answers. */
  readonly given: ManifestDocument | undefined;
  /** Whether the install will make the zones that a given manifest names. */
  readonly installsZones: boolean;
  readonly hardware: Outcome<Hardware>;
  readonly sizes: Outcome<Sizes>;
  /** Of switching a live system's keyboard. */
  readonly keymap: Outcome<void>;
}

/** An error in a field or a note of the tone `danger` keeps the user on it, and a `busy` note makes them wait. */
export type Page = (situation: Situation) => Block[];

export interface Hardware extends Discovery {
  readonly noZfsBecause?: "secureBoot" | "noDriver";
  /** The command line named the disks, in this order. */
  readonly areNamed: boolean;
  /** The UUIDs of the partitions that unfinished installs left. */
  readonly leftovers: readonly string[];
}

/** In bytes. */
export interface Sizes {
  readonly download: number;
  readonly installed: number;
  readonly least: number;
  readonly recommended: number;
  /** What choosing the packages warned of. */
  readonly warnings: readonly Warning[];
}

export interface Warning {
  /** In English. */
  readonly message: string;
  readonly phrase?: Phrase;
}

const NO_HARDWARE: Hardware = { disks: [], pools: [], areNamed: false, leftovers: [] };

export function hardwareOf({ hardware }: Situation): Hardware {
  return hardware.state === "done" ? hardware.value : NO_HARDWARE;
}

export function sizesOf({ sizes }: Situation): Sizes | undefined {
  return sizes.state === "done" ? sizes.value : undefined;
}

import { GharialError } from "../base/errors.js";

/** What the loader is to do. Entries are named by the uuid of their boot environment. */
export interface BootState {
  readonly default: string | undefined;
  /** Boots once, ahead of the default. GRUB clears it before it starts that entry. */
  readonly once: string | undefined;
  /** Booting this entry once is a trial, which gives up on any failure. */
  readonly trial: string | undefined;
  /** How many seconds the menu waits; -1 is for ever. */
  readonly timeout: number;
}

/** The menu has two files. The one that GRUB does not read can be rewritten in peace. */
export type MenuSlot = "a" | "b";

export interface StoredState extends BootState {
  readonly slot: MenuSlot;
  /** Counts the changes, so that a mirror's disk that has missed some is known for it. */
  readonly generation: number;
}

export const INITIAL_STATE: StoredState = {
  slot: "a",
  generation: 0,
  default: undefined,
  once: undefined,
  trial: undefined,
  timeout: 3,
};

const HEADER = "# GRUB Environment Block\n";
const BLOCK_SIZE = 1024;
const FORMAT = 1;

/** All that varies lies in the first sector, which a disk writes whole or not at all. */
export function formatState(state: StoredState): string {
  const variables = {
    gharial_format: FORMAT,
    gharial_generation: state.generation,
    gharial_menu: state.slot,
    gharial_timeout: state.timeout,
    gharial_default: state.default ?? "",
    gharial_trial: state.trial ?? "",
    gharial_once: state.once ?? "",
  };
  const lines = Object.entries(variables).map(([name, value]) => `${name}=${value}\n`);
  return (HEADER + lines.join("")).padEnd(BLOCK_SIZE, "#");
}

/** A block that is lost or damaged reads as the initial state, so that the next change mends it. */
export function parseState(block: string): StoredState {
  const variable = (name: string): string | undefined => new RegExp(`^gharial_${name}=(.+)$`, "m").exec(block)?.[1];
  const format = Number(variable("format"));
  if (format > FORMAT) {
    throw new GharialError("newer-format", `the boot pool is in format ${format}, from a newer Gharial`, {
      hint: `This one reads format ${FORMAT}. Use the newer one, from the boot environment that has it.`,
    });
  }
  const timeout = Number(variable("timeout"));
  return {
    slot: variable("menu") === "b" ? "b" : "a",
    generation: Number(variable("generation")) || 0,
    default: variable("default"),
    once: variable("once"),
    trial: variable("trial"),
    timeout: Number.isInteger(timeout) ? timeout : INITIAL_STATE.timeout,
  };
}

import type { Disk } from "../block/stack.js";
import { formatMainScript, formatMenu, type MenuEntry } from "./menu.js";
import { partitionDevice } from "../block/layout.js";
import { Replica } from "./replica.js";
import type { BootState } from "./state.js";

export async function openBootPool(disks: readonly Disk[]): Promise<BootPool> {
  const devices: string[] = [];
  for (const disk of disks) devices.push(await partitionDevice(disk, "bootPool"));
  return new BootPool(devices);
}

/**
 * What GRUB reads: the menu, its state, and a store of kernels and initramfs images. Each disk of a mirror has a
 * replica. We go by the same one as GRUB does, and each change brings the others into line with it.
 */
export class BootPool implements Disposable {
  readonly #replicas: Replica[] = [];

  constructor(devices: readonly string[]) {
    try {
      for (const device of devices) this.#replicas.push(new Replica(device));
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
    this.#replicas.sort((a, b) => (a.uuid < b.uuid ? -1 : 1));
  }

  get device(): string {
    return this.#leader().device;
  }

  /** Writes the files that GRUB starts from, where they are missing, damaged or for other disks. */
  initialize(): void {
    const script = formatMainScript(this.#replicas.map(({ uuid }) => uuid));
    for (const replica of this.#replicas) replica.initialize(script);
  }

  state(): BootState {
    const { slot, generation, ...state } = this.#leader().state();
    // GRUB notes a boot for once on one replica, which is not the leader if that was away at the time.
    const isSpent = this.#replicas.some(
      (replica) => replica.state().generation === generation && !replica.state().once,
    );
    return isSpent ? { ...state, once: undefined } : state;
  }

  /** Whether no replica has missed a change. */
  isAlike(): boolean {
    return new Set(this.#replicas.map((replica) => replica.state().generation)).size === 1;
  }

  /** Changes the menu and the state in one step. */
  publish(entries: readonly MenuEntry[], change: Partial<BootState> = {}): void {
    const leader = this.#leader();
    const state = { ...this.state(), ...change, generation: leader.state().generation + 1 };
    const menu = formatMenu(entries);
    for (const replica of this.#replicas) {
      if (replica !== leader) copyStore(leader, replica);
      replica.publish(menu, state);
    }
  }

  /** The files of the store, with their sizes. */
  files(): Map<string, number> {
    return this.#leader().files();
  }

  storePath(name: string): string {
    return this.#leader().storePath(name);
  }

  /** `name` must stand for the content. The other replicas get it when the menu is published. */
  add(name: string, source: string): void {
    this.#leader().add(name, source);
  }

  /** The published menu must no longer name these. */
  remove(names: readonly string[]): void {
    for (const replica of this.#replicas) replica.remove(names);
  }

  /** Of the fullest replica. `room` is what may still be added, and is negative if it is too full already. */
  usage(): { size: number; used: number; room: number } {
    return this.#replicas.map((replica) => replica.usage()).reduce((a, b) => (b.room < a.room ? b : a));
  }

  [Symbol.dispose](): void {
    for (const replica of this.#replicas) replica[Symbol.dispose]();
  }

  #leader(): Replica {
    return this.#replicas.reduce((a, b) => (b.state().generation > a.state().generation ? b : a));
  }
}

function copyStore(from: Replica, to: Replica): void {
  const [wanted, present] = [from.files(), to.files()];
  to.remove([...present.keys()].filter((name) => !wanted.has(name)));
  for (const name of wanted.keys()) {
    if (!present.has(name)) to.add(name, from.storePath(name));
  }
}

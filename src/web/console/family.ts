import type { BootEnvironment } from "../../be/describe.js";

type Relative = Pick<BootEnvironment, "name" | "parent">;

/** Each comes straight after its parent, or after an elder sibling's descendants. None is left out. */
export function familyTree<T extends Relative>(all: readonly T[]): (T & { depth: number })[] {
  const placed = new Map<string, T & { depth: number }>();
  const place = (one: T, depth: number): void => {
    if (placed.has(one.name)) return;
    placed.set(one.name, { ...one, depth });
    for (const child of all.filter(({ parent }) => parent === one.name)) place(child, depth + 1);
  };
  const roots = all.filter(({ parent }) => parent === null);
  for (const one of [...roots, ...all]) place(one, 0);
  return [...placed.values()];
}

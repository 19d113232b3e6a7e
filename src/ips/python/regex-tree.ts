import type { CharacterTest } from "./characters.js";

/** Tests a place between two characters. */
export type PositionTest = (text: string, at: number) => boolean;

export type Greed = "greedy" | "lazy" | "possessive";

/** A parsed regular expression. Flags are already applied to it. */
export type RegexNode =
  | { readonly kind: "character"; readonly test: CharacterTest; readonly literal?: string }
  | { readonly kind: "position"; readonly test: PositionTest }
  | { readonly kind: "sequence" | "choice"; readonly items: readonly RegexNode[] }
  | { readonly kind: "capture"; readonly group: number; readonly body: RegexNode }
  | { readonly kind: "atomic"; readonly body: RegexNode }
  | { readonly kind: "look"; readonly back: number; readonly negated: boolean; readonly body: RegexNode }
  | { readonly kind: "reference"; readonly group: number; readonly fold?: ((point: number) => number) | undefined }
  | { readonly kind: "condition"; readonly group: number; readonly yes: RegexNode; readonly no: RegexNode }
  | Repeat;

export interface Repeat {
  readonly kind: "repeat";
  readonly min: number;
  readonly max: number;
  readonly greed: Greed;
  readonly body: RegexNode;
}

export interface RegexTree {
  readonly root: RegexNode;
  readonly groupCount: number;
  readonly groupNames: ReadonlyMap<string, number>;
}

/** How many characters a node matches, or `NaN` if that varies. `groups` has the widths of the groups so far. */
export function widthOf(node: RegexNode, groups: ReadonlyMap<number, number>): number {
  const same = (nodes: readonly RegexNode[]): number =>
    nodes.map((one) => widthOf(one, groups)).reduce((a, b) => (a === b ? a : Number.NaN));
  switch (node.kind) {
    case "character":
      return 1;
    case "position":
    case "look":
      return 0;
    case "sequence":
      return node.items.reduce((sum, item) => sum + widthOf(item, groups), 0);
    case "choice":
      return same(node.items);
    case "condition":
      return same([node.yes, node.no]);
    case "capture":
    case "atomic":
      return widthOf(node.body, groups);
    case "reference":
      return groups.get(node.group) ?? Number.NaN;
    case "repeat": {
      const each = node.max === 0 ? 0 : widthOf(node.body, groups);
      return node.min === node.max || each === 0 ? node.min * each : Number.NaN;
    }
  }
}

/** The longest text that every match must hold. Looking for it first rules out most values at little cost. */
export function requiredText(root: RegexNode): string {
  let longest = "";
  let run = "";
  const visit = (node: RegexNode): void => {
    if (node.kind === "sequence") node.items.forEach(visit);
    else if (node.kind === "capture") visit(node.body);
    else run = node.kind === "character" && node.literal !== undefined ? run + node.literal : "";
    if (run.length > longest.length) longest = run;
  };
  visit(root);
  return longest;
}

import { GharialError } from "../../base/errors.js";
import type { Pattern } from "../formats/pattern.js";

const MOST_SHOWN = 10;

/**
 * The names that a pattern means. Without a wildcard it must mean just one, though those that are not `isLikely` give
 * way to one that is.
 */
export function matchNames(
  pattern: Pattern,
  names: Iterable<string>,
  isLikely: (name: string) => boolean = () => true,
): string[] {
  const matched = [...names].filter((name) => pattern.matchesName(name));
  if (pattern.isGlob || matched.length <= 1) return matched;
  const likely = matched.filter(isLikely);
  if (likely.length === 1) return likely;
  const shown = matched.sort().slice(0, MOST_SHOWN);
  throw new GharialError("ambiguous", [`"${pattern.text}" matches several packages:`, ...shown].join("\n"), {
    hint: `Give the full name, such as /${shown[0] ?? ""}`,
  });
}

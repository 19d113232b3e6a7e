import type { RefObject } from "preact";
import { useLayoutEffect } from "preact/hooks";

const MARGIN_PIXELS = 8;

/** If what had the focus is gone from the next view, its row gets the focus, or else `fallback` does. */
export function useKeptFocus(fallback: RefObject<HTMLElement | null>): void {
  const focused = document.activeElement;
  const row = focused?.closest("tr")?.querySelector("th");
  useLayoutEffect(() => {
    if (!focused || focused === document.body || document.activeElement !== document.body) return;
    const heir = [focused, row, fallback.current].find((element) => element?.isConnected);
    if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
  });
}

/** Keeps the focus, now and as it moves, out from under the foot of the page, which grows with a notice. */
export function uncoverFocus(foot: HTMLElement): void {
  document.documentElement.style.scrollPaddingBottom = `${foot.offsetHeight + MARGIN_PIXELS}px`;
  const focused = document.activeElement;
  if (!focused?.closest("form") || foot.contains(focused)) return;
  const { top, bottom } = focused.getBoundingClientRect();
  const covered = bottom + MARGIN_PIXELS - foot.getBoundingClientRect().top;
  if (covered > 0 && top < innerHeight) scrollBy(0, covered);
}

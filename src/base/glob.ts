export function hasWildcard(text: string): boolean {
  return /[*?]/.test(text);
}

/** Matches all of `text`, with `*` and `?`. Unlike a regular expression, it cannot take exponential time. */
export function matchesGlob(text: string, glob: string): boolean {
  let at = 0;
  let next = 0;
  let star = -1;
  let starAt = 0;
  while (at < text.length) {
    const wanted = glob[next];
    if (wanted === "*") {
      star = next++;
      starAt = at;
    } else if (wanted === "?" || wanted === text[at]) {
      at++;
      next++;
    } else if (star >= 0) {
      next = star + 1;
      at = ++starAt;
    } else {
      return false;
    }
  }
  while (glob[next] === "*") next++;
  return next === glob.length;
}

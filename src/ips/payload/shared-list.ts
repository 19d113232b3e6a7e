// A list that threads read from one copy. Text also passes between them several times faster than thousands of objects do.

const ITEMS_PER_PAGE = 128;

/** Pages of JSON, in shared memory. */
export type SharedList = readonly SharedArrayBuffer[];

export function shareList(items: readonly unknown[]): SharedList {
  return Array.from({ length: Math.ceil(items.length / ITEMS_PER_PAGE) }, (_, number) => {
    const text = JSON.stringify(items.slice(number * ITEMS_PER_PAGE, (number + 1) * ITEMS_PER_PAGE));
    const page = new SharedArrayBuffer(Buffer.byteLength(text));
    Buffer.from(page).write(text);
    return page;
  });
}

/** Gives the item at an index. It keeps only the last page that it read, so it is for going through in order. */
export function readerOf(list: SharedList): (index: number) => unknown {
  let [current, items]: [SharedArrayBuffer | undefined, readonly unknown[]] = [undefined, []];
  return (index) => {
    const page = list[Math.floor(index / ITEMS_PER_PAGE)];
    if (page !== current)
      [current, items] = [page, page ? (JSON.parse(Buffer.from(page).toString()) as unknown[]) : []];
    return items[index % ITEMS_PER_PAGE];
  };
}

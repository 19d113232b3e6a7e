import { parentOf } from "../plan/claims.js";

/** Where each new thing lies until it is put in its place. */
export class StagedPlaces {
  /** What is inside a new folder lies under that folder's location. Its own is not kept, since there are very many. */
  readonly #locations = new Map<string, string | null>();

  get size(): number {
    return this.#locations.size;
  }

  has(place: string): boolean {
    return this.#locations.has(place);
  }

  get(place: string): string | undefined {
    if (!this.has(place)) return undefined;
    for (let top = place; top !== ""; top = parentOf(top)) {
      const location = this.#locations.get(top);
      if (location) return location + place.slice(top.length);
    }
    return undefined;
  }

  /** Without a location, the folder that holds it must be staged. */
  add(place: string, location?: string): void {
    this.#locations.set(place, location ?? null);
  }

  locations(): string[] {
    return [...this.#locations.keys()].flatMap((place) => this.get(place) ?? []);
  }
}

import { splitOnce } from "../../base/parse.js";
import { compareText, own, uniqueBy } from "../collections.js";
import { type Action, isLink } from "../formats/action.js";
import { Version } from "../formats/version.js";
import type { MediatorChoice } from "../image/config.js";

/** One of the things that a mediator can stand for. */
export interface Mediation extends MediatorChoice {
  readonly priority?: string | undefined;
}

const PRIORITIES = [undefined, "vendor", "site"];

export function mediationOf(link: Action): Mediation {
  return {
    version: link.get("mediator-version"),
    implementation: link.get("mediator-implementation"),
    priority: link.get("mediator-priority"),
  };
}

export function mediatorOf(action: Action): string | undefined {
  return isLink(action) ? action.get("mediator") : undefined;
}

/** What some links of one mediator offer, the best first: by priority, then highest version, then by name. */
export function rankMediations(links: readonly Action[]): Mediation[] {
  const ranked = links.map(mediationOf).sort((a, b) => {
    const [nameA, versionA] = partsOf(a.implementation);
    const [nameB, versionB] = partsOf(b.implementation);
    return (
      PRIORITIES.indexOf(b.priority) - PRIORITIES.indexOf(a.priority) ||
      compareVersions(b.version, a.version) ||
      compareText(nameA, nameB) ||
      compareVersions(versionB, versionA)
    );
  });
  return uniqueBy(ranked, identityOf);
}

/** The best on offer that agrees with the administrator's choice. There may be none, and then there are no links. */
export function chooseMediation(links: readonly Action[], choice: MediatorChoice = {}): Mediation | undefined {
  return rankMediations(links).find(
    ({ version, implementation }) =>
      (choice.version === undefined || compareVersions(choice.version, version) === 0) &&
      [undefined, implementation, partsOf(implementation)[0]].includes(choice.implementation),
  );
}

/** False only for a link whose mediator stands for something else. */
export function isInForce(action: Action, mediations: Readonly<Record<string, Mediation>>): boolean {
  const mediator = mediatorOf(action);
  if (mediator === undefined) return true;
  const mediation = own(mediations, mediator);
  return mediation !== undefined && identityOf(mediation) === identityOf(mediationOf(action));
}

export function identityOf({ version = "", implementation = "" }: Mediation): string {
  return `${version} ${implementation}`;
}

/** An implementation is `NAME` or `NAME@VERSION`. */
function partsOf(implementation: string = ""): [name: string, version: string | undefined] {
  return splitOnce(implementation, "@");
}

function compareVersions(a: string | undefined, b: string | undefined): number {
  const first = Version.tryParse(a);
  const second = Version.tryParse(b);
  return first && second ? first.compare(second) : Number(first !== undefined) - Number(second !== undefined);
}

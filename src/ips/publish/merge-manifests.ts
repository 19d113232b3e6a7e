import { GharialError } from "../../base/errors.js";
import { compareCodePoints, groupBy } from "../collections.js";
import { splitCommon } from "../compare/common.js";
import { Action, compareTypes } from "../formats/action.js";
import { formatFmri, type PackageId } from "../formats/fmri.js";
import { isFmriAction } from "../formats/manifest.js";
import { fullTagName } from "../formats/tags.js";
import { type Combination, formatCombination } from "../formats/variants.js";

const BLEND = "pkg.merge.blend";

/** One build of a package. */
export interface Build {
  readonly id: PackageId;
  /** What it was built for. All builds name the same variants. */
  readonly variants: Combination;
  readonly actions: readonly Action[];
}

/** One package for all the builds, with the newest of their time stamps. An action that some lack is tagged. */
export function mergeBuilds(builds: readonly Build[]): Build {
  let merged = builds.map((build): Build => ({ ...build, actions: build.actions.filter(outlivesMerge) }));
  for (const variant of [...(builds[0]?.variants.keys() ?? [])].sort().reverse()) {
    const groups = groupBy(merged, ({ variants }) => formatCombination(otherThan(variant, variants)));
    // Each group takes the place of its newest build, which decides the order of the next variant's values.
    const byNewest = new Map([...groups.values()].map((group) => [newestOf(group), group]));
    merged = merged.flatMap((build) => {
      const group = byNewest.get(build);
      return group ? mergeAlong(variant, group) : [];
    });
  }
  const whole = newestOf(merged);
  const actions = whole.actions.toSorted((a, b) => compareTypes(a, b) || compareCodePoints(a.key, b.key));
  return { ...whole, actions: [Action.of("set", { name: "pkg.fmri", value: formatFmri(whole.id) }), ...actions] };
}

function outlivesMerge(action: Action): boolean {
  return action.type !== "signature" && !isFmriAction(action);
}

/** The builds differ in nothing but `variant`. */
function mergeAlong(variant: string, builds: readonly Build[]): Build {
  const values = builds.map(({ variants }) => variants.get(variant) ?? "");
  const narrowed = builds.map((build) => ({ name: formatFmri(build.id), actions: narrow(build, variant) }));
  const isThisVariant = (name: string): boolean => fullTagName("variant", name) === variant;
  const blended = narrowed.flatMap(({ actions }) => actions.filter((action) => action.all(BLEND).some(isThisVariant)));
  const { common, own } = splitCommon(
    narrowed.map(({ name, actions }) => ({ name, actions: actions.concat(blended) })),
  );
  const actions = [
    Action.of("set", { name: variant, value: values }),
    ...common.map((action) => action.with({ [BLEND]: action.all(BLEND).filter((name) => !isThisVariant(name)) })),
    ...own.flatMap((some, index) => some.map((action) => action.with({ [variant]: values[index] }))),
  ];
  const { id, variants } = newestOf(builds);
  return { id, variants: otherThan(variant, variants), actions };
}

/** A build may be tagged for the variant already. Only what it has for its own value counts. */
function narrow({ id, variants, actions }: Build, variant: string): Action[] {
  const value = variants.get(variant) ?? "";
  return actions.flatMap((action) => {
    const tags = action.all(variant);
    if (tags.length > 0 && !tags.includes(value)) return [];
    if (action.type !== "set" || action.key !== variant) return action.with({ [variant]: undefined });
    if (action.all("value").includes(value)) return [];
    throw new GharialError("wrong-variant", `${formatFmri(id)} says that it was not built for ${variant}=${value}`);
  });
}

function otherThan(variant: string, variants: Combination): Combination {
  return new Map([...variants].filter(([name]) => name !== variant));
}

function newestOf(builds: readonly Build[]): Build {
  return builds.reduce((newest, build) => (build.id.version.compare(newest.id.version) > 0 ? build : newest));
}

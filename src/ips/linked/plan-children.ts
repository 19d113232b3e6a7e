import { GharialError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import type { Scope } from "../../base/scope.js";
import { mapConcurrently, without } from "../collections.js";
import { createImage } from "../image/create.js";
import { Image, metadataOf } from "../image/image.js";
import { Known } from "../image/known.js";
import type { ChangeOptions } from "../image/operate.js";
import { refreshCatalogs } from "../image/refresh.js";
import { makePlan } from "../plan/make-plan.js";
import type { Plan, Request } from "../plan/plan.js";
import {
  type ChildImage,
  type ChildImages,
  inChild,
  isNamed,
  isZone,
  recursesInto,
  requireChildren,
} from "./children.js";
import { isSyncedWithParent, stateForChild } from "./sync.js";
import { reachedFromHost, withoutOriginsOf } from "./transport.js";

const ZONE_VARIANT = "variant.opensolaris.zone";

/** A parent image, and the change that it is about to make. */
export interface Parent {
  readonly image: Image;
  readonly known: Known;
  readonly plan?: Plan | undefined;
}

export interface ChildPlan {
  readonly child: ChildImage;
  /** For a zone that is to get its first IPS packages, an empty image in a temporary folder. */
  readonly image: Image;
  readonly known: Known;
  readonly request: Request;
  readonly plan: Plan;
}

/** Plans what each child does when its parent carries out `request`. The children stay locked until `scope` ends. */
export async function planChildren(
  parent: Parent,
  request: Request,
  children: ChildImages | undefined,
  options: ChangeOptions & { readonly scope: Scope },
): Promise<ChildPlan[]> {
  const { recursion, ignoredChildren = [], scope } = options;
  requireChildren([...(recursion?.only ?? []), ...(recursion?.except ?? []), ...ignoredChildren], children);
  if (!children) return [];
  const isHeeded = ({ name }: { readonly name: string }): boolean =>
    !ignoredChildren.some((word) => isNamed(name, word));
  noteUnreachable(children.unreachable.filter(isHeeded), parent, options);
  const plans = await mapConcurrently(children.reachable.filter(isHeeded), widthOf(options), (child) =>
    inChild(child, async () => {
      const own = recursesInto(child.name, recursion) ? requestFor(child, request) : ({ kind: "sync" } as const);
      const hasImage = metadataOf(child.root) !== undefined;
      if (!hasImage && own.kind !== "install" && own.kind !== "exact-install") return undefined;
      const image = hasImage
        ? Image.open(child.root)
        : await createZoneImage(scope.use(temporaryFolder()).path, parent);
      scope.use(image.lock());
      return planChild(parent, child, image, own, options);
    }),
  );
  return plans.filter((plan) => plan !== undefined);
}

/** The caller holds the lock of the child's image. */
export async function planChild(
  parent: Parent,
  child: ChildImage,
  image: Image,
  request: Request,
  { log, signal, defaultProxy, refresh }: ChangeOptions,
): Promise<ChildPlan | undefined> {
  const operation = { log, signal, defaultProxy };
  const config = withoutOriginsOf(parent.image, isZone(child) ? reachedFromHost(image) : image.config);
  // A child that only follows its parent needs nothing but what the parent knows.
  if (refresh !== false && request.kind !== "sync" && request.kind !== "uninstall") {
    await refreshCatalogs({ config, catalogs: image.path("catalogs") }, { ...operation, hasOtherSources: true });
  }
  const known = await Known.open(image, { ...operation, config, inherited: parent.known, cache: parent.known.cache });
  const state = stateForChild(child.name, parent.image, parent.plan);
  const plan = await makePlan(image, request, known, { ...operation, parent: state });
  return plan && { child, image, known, request, plan };
}

export function createZoneImage(root: string, { image, plan }: Parent): Promise<Image> {
  const variants = without((plan ?? image).config.variants, [ZONE_VARIANT]);
  return createImage(root, { zone: true, force: true, variants });
}

/** How many children are worked on at once. */
export function widthOf({ concurrency = 1 }: ChangeOptions): number {
  return concurrency > 0 ? concurrency : Infinity;
}

function requestFor(child: ChildImage, request: Request): Request {
  if (request.kind === "update" || request.kind === "uninstall") return { ...request, ignoreMissing: true };
  if (request.kind !== "change-variant" || !isZone(child)) return request;
  return { ...request, variants: without(request.variants, [ZONE_VARIANT]) };
}

function noteUnreachable(
  unreachable: ChildImages["unreachable"],
  { plan }: Parent,
  { recursion, log }: ChangeOptions,
): void {
  const movesSynced = plan?.packages.some(({ from, to }) => from && from !== to && isSyncedWithParent(from));
  for (const { name, reason } of unreachable) {
    const problem = `the child image ${name} is out of reach: ${reason}`;
    if (!recursion?.isImplied && recursesInto(name, recursion)) {
      throw new GharialError("child-unreachable", problem, { hint: `-Z ${name} leaves it out.` });
    }
    if (movesSynced) log?.warning(`${problem}. Run \`pkg sync-linked -a\` when it is within reach.`);
  }
}

// Plans and carries out what child images do when their parent changes.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError, hasCode } from "../../base/errors.js";
import { removeTree, temporaryFolder } from "../../base/files.js";
import { Scope } from "../../base/scope.js";
import { Tree } from "../../base/tree.js";
import { finishActuators } from "../apply/actuators.js";
import { type StagedPlan, stagePlan } from "../apply/apply.js";
import { ACTUATORS_OWED } from "../apply/journal.js";
import { mapConcurrently, without } from "../collections.js";
import { checkPublisherName } from "../formats/fmri.js";
import type { ChangeResult } from "../image/boot-environments.js";
import { type ImageConfig, inUse, type Location, type Publisher } from "../image/config.js";
import { createImage } from "../image/create.js";
import { Image, metadataOf, SYSTEM_METADATA } from "../image/image.js";
import { Known, type KnownOptions } from "../image/known.js";
import { refreshCatalogs } from "../image/refresh.js";
import { makePlan } from "../plan/make-plan.js";
import type { Plan, Request } from "../plan/plan.js";
import { localPath } from "../transport/location.js";
import {
  type ChildImage,
  type ChildImages,
  inChild,
  isNamed,
  isZone,
  type Recursion,
  recursesInto,
  requireChildren,
} from "./children.js";
import { isSyncedWithParent, stateForChild } from "./sync.js";

const ZONE_VARIANT = "variant.opensolaris.zone";

/** The options of a change that its child images heed. */
export interface ChildOptions extends KnownOptions {
  /** Both are on unless turned off. */
  readonly refresh?: boolean;
  readonly index?: boolean;
  /** Waits for services to restart: at most so many seconds, which may be `Infinity`. */
  readonly actuatorSeconds?: number | undefined;
  readonly recursion?: Recursion | undefined;
  /** The children to leave as they are, even if they then fall out of sync. */
  readonly ignoredChildren?: readonly string[] | undefined;
  /** How many children are worked on at once: 1 by default, and all if it is not above 0. */
  readonly concurrency?: number | undefined;
  /** Is called for each child that has changed, while that can still be written to. */
  readonly onChild?: ((child: Image, result: ChangeResult) => void) | undefined;
}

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
  options: ChildOptions & { readonly scope: Scope },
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
  { log, signal, defaultProxy, refresh }: ChildOptions,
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

function createZoneImage(root: string, { image, plan }: Parent): Promise<Image> {
  const variants = without((plan ?? image).config.variants, [ZONE_VARIANT]);
  return createImage(root, { zone: true, force: true, variants });
}

/** How many children are worked on at once. */
function widthOf({ concurrency = 1 }: ChildOptions): number {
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
  { recursion, log }: ChildOptions,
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

/**
 * A zone's publishers, as its host reaches them. A zone names files by its own paths, and must not be able to borrow
 * the host's client certificates. A repository that the zone lacks is the host's, from which the zone was installed.
 */
function reachedFromHost({ root, config }: Image): ImageConfig {
  const tree = new Tree(root);
  const locate = (location: Location): Location => {
    const path = localPath(location.uri);
    const inside = path === undefined ? undefined : tree.resolve(path);
    return { ...location, reachedAt: inside !== undefined && existsSync(inside) ? inside : undefined };
  };
  const publishers = config.publishers.map(
    (publisher): Publisher => ({
      ...publisher,
      name: checkPublisherName(publisher.name),
      origins: publisher.origins.map(locate),
      mirrors: publisher.mirrors.map(locate),
      sslKey: publisher.sslKey && tree.resolve(publisher.sslKey),
      sslCert: publisher.sslCert && tree.resolve(publisher.sslCert),
    }),
  );
  return { ...config, publishers };
}

/** Leaves out the origins whose catalogs the parent has fetched already. */
function withoutOriginsOf(parent: Image, config: ImageConfig): ImageConfig {
  const publishers = config.publishers.map((publisher) => {
    const ofParent = parent.publisher(publisher.name);
    const shared = ofParent?.enabled ? inUse(ofParent.origins).map(({ uri }) => uri) : [];
    const origins = publisher.origins.filter(({ uri, reachedAt }) => reachedAt !== undefined || !shared.includes(uri));
    return { ...publisher, origins };
  });
  return { ...config, publishers };
}

/**
 * Carries out the plans of a parent and its children. All are staged before any is committed, so a full disk or a
 * damaged payload in one image leaves all of them as they were.
 */
export async function applyWithChildren(
  parent: Parent,
  children: readonly ChildPlan[],
  options: ChildOptions,
): Promise<void> {
  await using scope = new Scope();
  const own = parent.plan && scope.use(await stagePlan(parent.image, parent.plan, parent.known, options));
  const staged = await mapConcurrently(children, widthOf(options), async (planned) => ({
    child: planned.child,
    change: await inChild(planned.child, () => stageChild(parent, planned, scope, options)),
  }));

  // Once the parent has changed, every child that can follow must do so, even after an interrupt.
  const failures: unknown[] = [];
  options.signal?.throwIfAborted();
  await own?.commit().catch((error: unknown) => {
    if (!hasCode(error, "actuator-timeout")) throw error;
    failures.push(error);
  });
  await mapConcurrently(staged, widthOf(options), ({ child, change }) =>
    inChild(child, () => change?.commit()).catch((error: unknown) => void failures.push(error)),
  );
  const cause = failures.find((error) => !hasCode(error, "actuator-timeout"));
  if (cause !== undefined) {
    const hint = "Remove the cause, and repeat the command.";
    throw new GharialError("child-failed", "the change is made, but not in every child image", { cause, hint });
  }
  if (failures.length > 0) throw failures[0];
}

async function stageChild(
  parent: Parent,
  foreseen: ChildPlan,
  scope: Scope,
  options: ChildOptions,
): Promise<Pick<StagedPlan, "commit"> | undefined> {
  const { child } = foreseen;
  let isCommitted = false;
  let planned: ChildPlan | undefined = foreseen;
  if (foreseen.image.root !== child.root) {
    const records = join(child.root, SYSTEM_METADATA);
    const wereThere = existsSync(records);
    const image = await createZoneImage(child.root, parent);
    scope.defer(() => isCommitted || wereThere || removeTree(records));
    scope.use(image.lock());
    planned = await planChild(parent, child, image, foreseen.request, options);
  }
  if (!planned) return undefined;

  const { image, plan, known } = planned;
  const { log, signal, index, actuatorSeconds } = options;
  const services = child.run && { run: child.run, note: `${ACTUATORS_OWED}.${encodeURIComponent(child.name)}` };
  if (services) await finishActuators({ log, ...services });
  const staged = scope.use(await stagePlan(image, plan, known, { log, signal, index, actuatorSeconds, services }));
  return {
    async commit(): Promise<void> {
      isCommitted = true;
      await staged.commit();
      if (!plan.isOnlyRecord) options.onChild?.(image, { plan });
      if (services && plan.rebootNeeded)
        log?.warning(`${child.name} must be rebooted, since files that it uses changed`);
    },
  };
}

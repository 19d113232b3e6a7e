import { existsSync } from "node:fs";
import { GharialError, hasCode } from "../../base/errors.js";
import { Scope } from "../../base/scope.js";
import { finishActuators } from "../apply/actuators.js";
import { applyPlan } from "../apply/apply.js";
import { ACTUATORS_OWED } from "../apply/journal.js";
import { stageRecords } from "../apply/records.js";
import { Transaction } from "../apply/transaction.js";
import { formatFmri } from "../formats/fmri.js";
import { type ChildImages, isNamed, NO_CHILDREN, recursesInto } from "../linked/children.js";
import {
  applyWithChildren,
  type ChildOptions,
  type ChildPlan,
  type Parent,
  planChild,
  planChildren,
} from "../linked/follow.js";
import { makePlan } from "../plan/make-plan.js";
import { emptyPlan, type Plan, type PlanOptions, type Request } from "../plan/plan.js";
import {
  type BootEnvironments,
  type BootOptions,
  type BootStrategy,
  type ChangeResult,
  chooseStrategy,
} from "./boot-environments.js";
import { appendHistory, describePlan } from "./history.js";
import { Image } from "./image.js";
import { Known, type KnownOptions } from "./known.js";
import { refreshCatalogs } from "./refresh.js";

/** The requests that can bring in a version that the image has not heard of yet. */
const NEED_CATALOGS: readonly Request["kind"][] = [
  "install",
  "exact-install",
  "update",
  "change-variant",
  "change-facet",
  "sync",
];
/** The requests that can change which packages an image has, and so concern its children. */
const CONCERN_CHILDREN: readonly Request["kind"][] = [...NEED_CATALOGS, "uninstall"];

export interface ChangeOptions extends ChildOptions, BootOptions {
  /** Plans, and changes nothing but the image's copies of catalogs. */
  readonly dryRun?: boolean;
  /** Accepts the licences that need it. */
  readonly accept?: boolean;
  /** Opens the child images, which are kept in sync with this one. Without it, they are left as they are. */
  readonly children?: (() => Promise<ChildImages | undefined>) | undefined;
  /** Is shown the plan before anything is done, if there is anything to do here or in a child. */
  readonly onPlan?: (
    plan: Plan,
    strategy: BootStrategy,
    known: Known,
    children: readonly ChildPlan[],
  ) => void | Promise<void>;
  /** Is called once a new boot environment has the change, while that can still be written to. */
  readonly onClone?: ((clone: Image, result: ChangeResult) => void) | undefined;
}

const EVERYTHING = { kind: "update", patterns: [] } as const;

/** A zone, and the root of the host that it belongs to. */
export interface ZoneOfHost {
  readonly zone: string;
  readonly hostRoot: string;
}

/** Changes an image: wholly, or not at all. */
export async function changeImage(image: Image, request: Request, options: ChangeOptions = {}): Promise<ChangeResult> {
  using lock = options.dryRun ? lockIfWritable(image) : image.lock();
  if (!options.dryRun && image.isLive && existsSync(ACTUATORS_OWED)) await finishActuators(options);
  if (lock && options.refresh !== false && NEED_CATALOGS.includes(request.kind)) {
    const hasOtherSources = (options.origins ?? []).length > 0;
    await refreshCatalogs({ config: image.config, catalogs: image.path("catalogs") }, { ...options, hasOtherSources });
  }
  const known = await Known.open(image, options);
  const parent = { image, known, plan: await makePlan(image, request, known, options) };
  await using scope = new Scope();
  const planned = await plansOfChildren(parent, request, scope, options);
  const children = planned.filter(({ plan }) => !plan.isOnlyRecord);
  if (!parent.plan && children.length === 0) {
    if (!options.dryRun) await applyInPlace(parent, planned, options);
    return {};
  }

  const plan = parent.plan ?? emptyPlan(image);
  const strategy = await chooseStrategy(image, withClonedChildren(plan, children), options);
  await options.onPlan?.(plan, strategy, known, children);
  if (options.dryRun) return { plan };
  if (!options.accept) refuseUnacceptedLicences([plan, ...children.map((child) => child.plan)]);

  if (strategy.kind === "new") {
    const hasChangedUncloned = await handleUncloned(parent, children, options);
    await scope[Symbol.asyncDispose]();
    const newBootEnvironment = await changeClone(strategy.environments, request, { ...options, cache: known.cache });
    if (newBootEnvironment !== undefined || hasChangedUncloned) return { plan, newBootEnvironment };
    options.log?.warning(`${strategy.environments.pending ?? "what boots next"} has this change already`);
    return {};
  }
  const backup = strategy.kind === "backup" ? await strategy.environments.backUp(options.backupName) : undefined;
  await applyInPlace(parent, planned, options);
  return { plan, backupBootEnvironment: backup };
}

async function plansOfChildren(
  parent: Parent,
  request: Request,
  scope: Scope,
  options: ChangeOptions,
): Promise<ChildPlan[]> {
  if (!CONCERN_CHILDREN.includes(request.kind)) return [];
  const children = await options.children?.();
  if (children) scope.use(children);
  else if (!(options.recursion?.only ?? options.recursion?.except ?? options.ignoredChildren)) return [];
  return planChildren(parent, request, children, { ...options, scope });
}

/** A zone that shares its host's boot environments counts in choosing whether to make one. */
function withClonedChildren(plan: Plan, children: readonly ChildPlan[]): Pick<Plan, "rebootNeeded" | "packages"> {
  const cloned = children.filter(({ child }) => child.isCloned);
  return {
    packages: [...plan.packages, ...cloned.flatMap((one) => one.plan.packages)],
    rebootNeeded: plan.rebootNeeded || cloned.some((one) => one.child.run && one.plan.rebootNeeded),
  };
}

async function applyInPlace(parent: Parent, children: readonly ChildPlan[], options: ChangeOptions): Promise<void> {
  const { image, plan, known } = parent;
  if (children.length > 0) await applyWithChildren(parent, children, options);
  else if (plan) await applyPlan(image, plan, known, options);
}

/** A child without boot environments must agree with the running parent, and so changes only if its parent does not. */
async function handleUncloned(
  parent: Parent,
  children: readonly ChildPlan[],
  options: ChangeOptions,
): Promise<boolean> {
  const uncloned = children.filter(({ child }) => !child.isCloned);
  if (!parent.plan) {
    await applyInPlace(parent, uncloned, options);
    return uncloned.length > 0;
  }
  for (const { child } of uncloned) {
    options.log?.warning(`${child.name} has no boot environments, so it stays as it is: repeat this after the reboot`);
  }
  return false;
}

/** The clone is planned for afresh: it may have been made from a boot environment that has not been booted yet. */
function changeClone(
  environments: BootEnvironments,
  request: Request,
  options: ChangeOptions,
): Promise<string | undefined> {
  const settings = { name: options.beName, activate: options.activate ?? true };
  return environments.changeInNew(settings, async (root, zones = []) => {
    const clone = Image.open(root);
    const children = { ...NO_CHILDREN, reachable: zones };
    const chosen = zones.map(({ name }) => name).filter((name) => recursesInto(name, options.recursion));
    const ignoredChildren = options.ignoredChildren?.filter((word) => zones.some(({ name }) => isNamed(name, word)));
    const linked = { children: () => Promise.resolve(children), recursion: { only: chosen }, ignoredChildren };
    const result = await changeImage(clone, request, { ...options, ...IN_A_CLONE, ...(options.children && linked) });
    if (result.plan) options.onClone?.(clone, result);
  });
}

const IN_A_CLONE = { onPlan: undefined, newBe: undefined, backupBe: undefined, bootEnvironments: undefined };

/** Anyone may ask what would happen. */
function lockIfWritable(image: Image): Disposable | undefined {
  try {
    return image.lock();
  } catch (error) {
    if (hasCode(error, "read-only-image")) return undefined;
    throw error;
  }
}

function refuseUnacceptedLicences(plans: readonly Plan[]): void {
  const unaccepted = plans.flatMap(({ licences }) => licences).filter(({ mustAccept }) => mustAccept);
  if (unaccepted.length === 0) return;
  const lines = unaccepted.map(({ owner, action }) => `${action.key}, of ${formatFmri(owner)}`);
  throw new GharialError("licence", ["these licences must be accepted first:", ...new Set(lines)].join("\n"), {
    hint: "--licenses shows them, and --accept accepts them.",
  });
}

/**
 * Changes a scratch image's records as a request would, and installs no file. A series of requests can so be resolved
 * and checked for clashes before the place that they are meant for exists.
 */
export async function dryRun(
  image: Image,
  request: Request,
  options: KnownOptions & PlanOptions,
): Promise<Plan | undefined> {
  using _lock = image.lock();
  const known = await Known.open(image, options);
  const plan = await makePlan(image, request, known, { checksSignatures: false, ...options });
  if (!plan) return undefined;
  using tx = new Transaction(image);
  await stageRecords(tx, image, plan, known.fetcher);
  await tx.commit();
  image.reload();
  return plan;
}

/** Updates every package of an image that is not running, and notes that in its history. Nothing, if it is up to date. */
export async function upgradeImage(root: string, options: ChangeOptions, link?: ZoneOfHost): Promise<Plan | undefined> {
  const image = Image.open(root);
  const start = new Date().toISOString();
  const plan = link ? await upgradeZone(image, link, options) : (await changeImage(image, EVERYTHING, options)).plan;
  if (!plan || options.dryRun) return plan;
  appendHistory(image, { operation: "update", start, command: "gharial update", ...describePlan(plan) });
  return plan;
}

/** As far as the host allows, and from the host's publishers too. */
async function upgradeZone(
  image: Image,
  { zone, hostRoot }: ZoneOfHost,
  options: ChangeOptions,
): Promise<Plan | undefined> {
  const host = Image.open(hostRoot);
  const parent = { image: host, known: await Known.open(host, options) };
  const child = { name: `zone:${zone}`, root: image.root, path: image.root, isCloned: true };
  using _lock = image.lock();
  const planned = await planChild(parent, child, image, EVERYTHING, options);
  if (!planned) return undefined;
  const { plan, known } = planned;
  if (!plan.isOnlyRecord) await options.onPlan?.(plan, { kind: "in-place" }, known, []);
  if (!options.dryRun) {
    if (!options.accept) refuseUnacceptedLicences([plan]);
    await applyPlan(image, plan, known, options);
  }
  return plan.isOnlyRecord ? undefined : plan;
}

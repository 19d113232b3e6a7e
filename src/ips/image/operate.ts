import { existsSync } from "node:fs";
import { GharialError } from "../../base/errors.js";
import { ACTUATORS_OWED } from "../apply/journal.js";
import { formatFmri } from "../formats/fmri.js";
import { makePlan } from "../plan/make-plan.js";
import type { Plan, Request } from "../plan/plan.js";
import { type BootOptions, type BootStrategy, chooseStrategy } from "./boot-environments.js";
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
];

export interface ChangeOptions extends KnownOptions, BootOptions {
  /** Plans, and changes nothing but the image's copies of catalogs. */
  readonly dryRun?: boolean;
  /** Accepts the licences that need it. */
  readonly accept?: boolean;
  /** Both are on unless turned off. */
  readonly refresh?: boolean;
  readonly index?: boolean;
  /** Waits for services to restart: at most so many seconds, which may be `Infinity`. */
  readonly actuatorSeconds?: number | undefined;
  /** Is shown the plan before anything is done, if there is anything to do. */
  readonly onPlan?: (plan: Plan, strategy: BootStrategy, known: Known) => void | Promise<void>;
  /** Is called once a new boot environment has the change, while that can still be written to. */
  readonly onClone?: ((clone: Image, result: ChangeResult) => void) | undefined;
}

export interface ChangeResult {
  /** Nothing, if there was nothing to do. */
  readonly plan?: Plan;
  /** The boot environment that has the change, if the running one does not. */
  readonly newBootEnvironment?: string;
  readonly backupBootEnvironment?: string;
}

/** Changes an image: wholly, or not at all. */
export async function changeImage(image: Image, request: Request, options: ChangeOptions = {}): Promise<ChangeResult> {
  using lock = options.dryRun ? lockIfWritable(image) : image.lock();
  if (!options.dryRun && image.isLive && existsSync(ACTUATORS_OWED)) {
    await (await import("../apply/actuators.js")).finishActuators(options);
  }
  if (lock && options.refresh !== false && NEED_CATALOGS.includes(request.kind)) {
    const hasOtherSources = (options.origins ?? []).length > 0;
    await refreshCatalogs({ config: image.config, catalogs: image.path("catalogs") }, { ...options, hasOtherSources });
  }
  const known = await Known.open(image, options);
  const plan = await makePlan(image, request, known, options);
  if (!plan) return {};
  const strategy = await chooseStrategy(image, plan, options);
  await options.onPlan?.(plan, strategy, known);
  if (options.dryRun) return { plan };
  if (!options.accept) refuseUnacceptedLicences(plan);

  if (strategy.kind === "new") {
    const settings = { name: options.beName, activate: options.activate ?? true };
    // The clone is planned for afresh: it may have been made from a boot environment that has not been booted yet.
    const inClone = { ...options, ...IN_A_CLONE, cache: known.cache };
    const newBootEnvironment = await strategy.environments.changeInNew(settings, async (root) => {
      const clone = Image.open(root);
      const result = await changeImage(clone, request, inClone);
      if (result.plan) options.onClone?.(clone, result);
    });
    if (newBootEnvironment !== undefined) return { plan, newBootEnvironment };
    options.log?.warning(`${strategy.environments.pending ?? "what boots next"} has this change already`);
    return {};
  }
  const backup = strategy.kind === "backup" ? await strategy.environments.backUp(options.backupName) : undefined;
  const { applyPlan } = await import("../apply/apply.js");
  await applyPlan(image, plan, known, options);
  return { plan, backupBootEnvironment: backup };
}

const IN_A_CLONE = { onPlan: undefined, newBe: undefined, backupBe: undefined, bootEnvironments: undefined };

/** Anyone may ask what would happen. */
function lockIfWritable(image: Image): Disposable | undefined {
  try {
    return image.lock();
  } catch (error) {
    if (error instanceof GharialError && error.code === "read-only-image") return undefined;
    throw error;
  }
}

function refuseUnacceptedLicences({ licences }: Plan): void {
  const unaccepted = licences.filter(({ mustAccept }) => mustAccept);
  if (unaccepted.length === 0) return;
  const lines = unaccepted.map(({ owner, action }) => `${action.key}, of ${formatFmri(owner)}`);
  throw new GharialError("licence", ["these licences must be accepted first:", ...lines].join("\n"), {
    hint: "--licenses shows them, and --accept accepts them.",
  });
}

import { GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import type { ChildImage } from "../linked/children.js";
import type { Plan } from "../plan/plan.js";
import type { Image } from "./image.js";

/** What `pkg` needs of the machine's boot environments. */
export interface BootEnvironments {
  /** The one that boots next, if that is not the running one. A change in place would then be left behind. */
  readonly pending: string | undefined;
  /** Clones the running one, to go back to. Returns the clone's name. */
  backUp(name: string | undefined): Promise<string>;
  /** Calls `change` on a new one and its zones, and returns its name. If `change` fails or changes nothing, none is left. */
  changeInNew(
    settings: { readonly name: string | undefined; readonly activate: boolean },
    change: (root: string, zones?: readonly ChildImage[]) => Promise<void>,
  ): Promise<string | undefined>;
}

export interface BootOptions extends Operation {
  /** Is asked only for the running image. Nothing means that the machine has none. */
  readonly bootEnvironments?: (() => Promise<BootEnvironments | undefined>) | undefined;
  /** True requires one and false forbids one. Otherwise the plan and the property `be-policy` decide. */
  readonly newBe?: boolean | undefined;
  readonly backupBe?: boolean | undefined;
  /** A name asks for a new boot environment, or a backup, unless that is forbidden. */
  readonly beName?: string | undefined;
  readonly backupName?: string | undefined;
  /** Off, a new boot environment is not booted next. */
  readonly activate?: boolean;
}

export interface ChangeResult {
  /** Nothing, if there was nothing to do. It is empty if only children changed. */
  readonly plan?: Plan;
  /** The boot environment that has the change, if the running one does not. */
  readonly newBootEnvironment?: string;
  readonly backupBootEnvironment?: string;
}

export type BootStrategy =
  { readonly kind: "in-place" } | { readonly kind: "backup" | "new"; readonly environments: BootEnvironments };

export async function chooseStrategy(
  image: Image,
  plan: Pick<Plan, "rebootNeeded" | "packages">,
  options: BootOptions,
): Promise<BootStrategy> {
  if (image.isLive) {
    return strategyFor(plan, image.property("be-policy"), await options.bootEnvironments?.(), options);
  }
  const { newBe, backupBe, beName, backupName } = options;
  if (newBe || backupBe || (beName ?? backupName) !== undefined)
    options.log?.warning("this image is not running: no boot environment is made");
  return { kind: "in-place" };
}

/** Decides for the running image. */
export function strategyFor(
  plan: Pick<Plan, "rebootNeeded" | "packages">,
  policy: string,
  environments: BootEnvironments | undefined,
  { newBe, backupBe, beName, backupName }: BootOptions,
): BootStrategy {
  const need = whyNewIsNeeded(plan.rebootNeeded, policy, environments?.pending);
  if (need !== undefined && (newBe === false || !environments)) {
    const obstacle = environments ? "--deny-new-be forbids one" : "this machine has none";
    throw new GharialError("live-image", `this needs a new boot environment, since ${need}; but ${obstacle}`);
  }
  const wantsNew = need !== undefined || (newBe ?? beName !== undefined);
  const askedForBackup = backupBe ?? backupName !== undefined;
  if (!environments) {
    if (wantsNew || askedForBackup) throw new GharialError("live-image", "this machine has no boot environments");
    return { kind: "in-place" };
  }
  if (wantsNew) return { kind: "new", environments };
  const updates = plan.packages.some(({ from, to }) => from && to && from !== to);
  const byPolicy = policy === "create-backup" || (policy === "default" && updates);
  return askedForBackup || (backupBe === undefined && byPolicy)
    ? { kind: "backup", environments }
    : { kind: "in-place" };
}

function whyNewIsNeeded(rebootNeeded: boolean, policy: string, pending: string | undefined): string | undefined {
  if (rebootNeeded) return "it changes files that the running system uses";
  if (policy === "always-new") return "the property be-policy is always-new";
  return pending === undefined ? undefined : `${pending} boots next and would lack the change`;
}

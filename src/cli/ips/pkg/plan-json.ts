import { freeSpace } from "../../../base/files.js";
import { actuatorsOf } from "../../../ips/apply/actuators.js";
import { own, unique } from "../../../ips/collections.js";
import { formatFmri, type PackageId } from "../../../ips/formats/fmri.js";
import { sizeIn } from "../../../ips/formats/payloads.js";
import type { BootStrategy } from "../../../ips/image/boot-environments.js";
import { Image } from "../../../ips/image/image.js";
import type { ChildPlan } from "../../../ips/linked/follow.js";
import type { PackageChange, Plan } from "../../../ips/plan/plan.js";
import { releaseNoteLines } from "../../../ips/plan/release-notes.js";
import { printJson, writeRaw } from "../../output.js";
import type { Arguments } from "../arguments.js";

/** The reference's names for what becomes of boot environments. */
interface BootMembers {
  readonly "create-new-be": boolean;
  readonly "create-backup-be": boolean;
  readonly "activate-be": boolean;
  readonly "be-name": string | null;
  readonly "backup-be-name": string | null;
}

interface Work {
  readonly plan: Plan;
  readonly strategy: BootStrategy;
  readonly children: readonly ChildPlan[];
}

export function printPlanJson(args: Arguments, image: Image, work?: Work): void {
  const boot = {
    "create-new-be": work?.strategy.kind === "new",
    "create-backup-be": work?.strategy.kind === "backup",
    "activate-be": !args.has("--no-be-activate"),
    "be-name": args.get("--be-name") ?? null,
    "backup-be-name": args.get("--backup-be-name") ?? null,
  };
  printPlan(image, work?.plan, boot, { isParsable: args.has("--parsable"), children: work?.children });
}

/** For `gharial update` of the running system, which has `more` to tell. */
export function printUpgradeJson(plan: Plan | undefined, name: string | undefined, more: object): void {
  const boot = {
    "create-new-be": plan !== undefined,
    "create-backup-be": false,
    "activate-be": true,
    "be-name": name ?? null,
    "backup-be-name": null,
  };
  printPlan(Image.open("/"), plan, boot, { more });
}

/** The members have the names that the reference gives them. Without a plan they are all there too, and empty. */
function printPlan(
  image: Image,
  given: Plan | undefined,
  boot: BootMembers,
  {
    isParsable,
    children = [],
    more,
  }: { readonly isParsable?: boolean; readonly children?: readonly ChildPlan[]; readonly more?: object },
): void {
  const json = {
    ...describePlan(image, given),
    "child-images": children.map(({ child, image: own, plan }) => ({
      ...describePlan(own, plan),
      "child-images": [],
      "image-name": child.name,
      "space-available": freeSpace(child.root),
    })),
    "image-name": null,
    ...boot,
    "space-available": freeSpace(image.root),
    ...more,
  };
  if (isParsable) writeRaw(1, `${JSON.stringify(json)}\n`);
  else printJson(json);
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- The type would only repeat the members.
function describePlan(image: Image, given: Plan | undefined) {
  const nothing = { packages: [], changes: [], licences: [], config: image.config, mediations: image.state.mediations };
  const plan: Pick<Plan, keyof typeof nothing> = given ?? nothing;
  const { added, removed, updated, retagged } = sortOut(plan);
  const name = (id: PackageId | undefined): string | null => (id ? formatFmri(id) : null);
  const settings = <T>(old: Readonly<Record<string, T>>, next: Readonly<Record<string, T>>): unknown[] =>
    differing(old, next).map((key) => [key, own(next, key) ?? null]);
  return {
    version: 0,
    "add-packages": added.map(({ to }) => name(to)),
    "remove-packages": removed.map(({ from }) => name(from)),
    "change-packages": updated.map(({ from, to }) => [name(from), name(to)]),
    "affect-packages": unique(
      [...retagged.map(({ to }) => to), ...plan.changes.flatMap((one) => (one.repair ? [one.before?.owner] : []))].map(
        name,
      ),
    ),
    "change-variants": settings(image.config.variants, plan.config.variants),
    "change-facets": settings(image.config.facets, plan.config.facets),
    "change-mediators": settings(image.state.mediations, plan.mediations),
    licenses: plan.licences.map(({ owner, action, mustAccept, mustDisplay }) => ({
      package: name(owner),
      license: action.key,
      "must-accept": mustAccept,
      "must-display": mustDisplay,
    })),
    "affect-services": servicesIn(plan),
    "release-notes": releaseNoteLines(given?.releaseNotes ?? []),
    "space-required": spaceNeeded(plan),
  };
}

function servicesIn({ changes }: Pick<Plan, "changes">): [actuator: string, unit: string][] {
  const actuators = actuatorsOf(changes);
  return (["disable", "refresh", "restart", "suspend"] as const).flatMap((kind) =>
    actuators[kind].map((unit): [string, string] => [`${kind}_fmri`, unit]),
  );
}

export function sortOut({
  packages,
}: Pick<Plan, "packages">): Record<"added" | "removed" | "updated" | "retagged", PackageChange[]> {
  return {
    added: packages.filter(({ from }) => !from),
    removed: packages.filter(({ to }) => !to),
    updated: packages.filter(({ from, to }) => from && to && from !== to),
    retagged: packages.filter(({ from, to }) => from === to),
  };
}

export function differing<T>(old: Readonly<Record<string, T>>, next: Readonly<Record<string, T>>): string[] {
  return Object.keys({ ...old, ...next }).filter(
    (key) => JSON.stringify(own(old, key)) !== JSON.stringify(own(next, key)),
  );
}

export function spaceNeeded({ changes }: Pick<Plan, "changes">): number {
  return changes.reduce((sum, { after }) => sum + ((after && sizeIn(after.action)) ?? 0), 0);
}

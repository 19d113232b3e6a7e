import { freeSpace } from "../../../base/files.js";
import { formatSize } from "../../../base/size.js";
import { actuatorsOf } from "../../../ips/apply/actuators.js";
import { own, unique } from "../../../ips/collections.js";
import { formatFmri, type PackageId } from "../../../ips/formats/fmri.js";
import { sizeIn } from "../../../ips/formats/size.js";
import type { BootStrategy } from "../../../ips/image/boot-environments.js";
import type { Image } from "../../../ips/image/image.js";
import type { Known } from "../../../ips/image/known.js";
import { readLicence } from "../../../ips/image/licences.js";
import type { Change, PackageChange, Plan } from "../../../ips/plan/plan.js";
import { print, printJson, writeRaw } from "../../output.js";
import type { Arguments } from "../arguments.js";
import { formatFields } from "../listing.js";
import { wantsJson } from "./values.js";

const RULE = "-".repeat(60);

interface Prospect {
  readonly image: Image;
  readonly plan: Plan;
  readonly strategy: BootStrategy;
  readonly known: Known;
}

export async function showPlan(args: Arguments, prospect: Prospect): Promise<void> {
  const { image, plan, known } = prospect;
  if (wantsJson(args)) {
    const json = planAsJson(args, prospect);
    if (args.has("--parsable")) writeRaw(1, `${JSON.stringify(json)}\n`);
    else printJson(json);
    return;
  }
  const verbosity = args.all("-v").length;
  if (!args.has("-q")) {
    const found = plan.changes.flatMap(({ after, problems = [] }) =>
      after && problems.length > 0 ? [{ ...after, problems }] : [],
    );
    if (found.length > 0) (await import("./verify.js")).printFindings(args, found);
    print(summarize(prospect, verbosity > 0));
    if (verbosity > 0) print(["", "Changed packages:", ...plan.packages.map(describePackage)].join("\n"));
    if (verbosity > 1) print(["", "Actions:", ...plan.changes.map(describeChange)].join("\n"));
  }
  for (const licence of plan.licences.filter(({ mustDisplay }) => mustDisplay || args.has("--licenses"))) {
    const text = await readLicence(image, known, licence);
    print([RULE, `Package: ${formatFmri(licence.owner)}`, `License: ${licence.action.key}`, "", text].join("\n"));
  }
}

function summarize({ image, plan, strategy }: Prospect, verbose: boolean): string {
  const { added, removed, updated, retagged } = sortOut(plan);
  const count = (items: readonly unknown[]): string | undefined =>
    items.length > 0 ? String(items.length) : undefined;
  const answer = (kind: BootStrategy["kind"]): string => (strategy.kind === kind ? "Yes" : "No");
  return formatFields([
    ["Packages to remove", count(removed)],
    ["Packages to install", count(added)],
    ["Packages to update", count(updated)],
    ["Packages to change", count(retagged)],
    ["Actions to repair", count(plan.changes.filter(({ repair }) => repair))],
    ["Mediators to change", count(differing(image.state.mediations, plan.mediations))],
    ["Estimated space available", verbose ? formatSize(freeSpace(image.root)) : undefined],
    ["Estimated space to be consumed", verbose ? formatSize(spaceNeeded(plan)) : undefined],
    ["Create boot environment", answer("new")],
    ["Create backup boot environment", answer("backup")],
  ]);
}

/** The members have the names that the reference gives them. */
function planAsJson(args: Arguments, { image, plan, strategy }: Prospect): Record<string, unknown> {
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
    "child-images": [],
    "image-name": null,
    "release-notes": [],
    "create-new-be": strategy.kind === "new",
    "create-backup-be": strategy.kind === "backup",
    "activate-be": !args.has("--no-be-activate"),
    "be-name": args.get("--be-name") ?? null,
    "backup-be-name": args.get("--backup-be-name") ?? null,
    "space-available": freeSpace(image.root),
    "space-required": spaceNeeded(plan),
  };
}

function servicesIn({ changes }: Plan): [actuator: string, unit: string][] {
  const actuators = actuatorsOf(changes);
  return (["disable", "refresh", "restart", "suspend"] as const).flatMap((kind) =>
    actuators[kind].map((unit): [string, string] => [`${kind}_fmri`, unit]),
  );
}

function sortOut({ packages }: Plan): Record<"added" | "removed" | "updated" | "retagged", PackageChange[]> {
  return {
    added: packages.filter(({ from }) => !from),
    removed: packages.filter(({ to }) => !to),
    updated: packages.filter(({ from, to }) => from && to && from !== to),
    retagged: packages.filter(({ from, to }) => from === to),
  };
}

function differing<T>(old: Readonly<Record<string, T>>, next: Readonly<Record<string, T>>): string[] {
  return Object.keys({ ...old, ...next }).filter(
    (key) => JSON.stringify(own(old, key)) !== JSON.stringify(own(next, key)),
  );
}

function spaceNeeded({ changes }: Plan): number {
  return changes.reduce((sum, { after }) => sum + ((after && sizeIn(after.action)) ?? 0), 0);
}

function describePackage({ from, to }: PackageChange): string {
  const { publisher = "", name = "" } = to ?? from ?? {};
  const showsTime = from?.version.short === to?.version.short;
  const [old, next] = [from, to].map((id) => (showsTime ? id?.version.display : id?.version.short) ?? "None");
  return `  ${name} (${publisher}): ${old ?? ""} -> ${next ?? ""}`;
}

function describeChange({ before, after }: Change): string {
  const { type = "", key = "" } = (after ?? before)?.action ?? {};
  const verb = after ? (before ? "change" : "add") : "remove";
  return `  ${verb} ${type} ${key}`;
}

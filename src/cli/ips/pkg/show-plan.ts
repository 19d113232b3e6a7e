import { freeSpace } from "../../../base/files.js";
import { formatSize } from "../../../base/size.js";
import { formatFmri } from "../../../ips/formats/fmri.js";
import type { BootStrategy } from "../../../ips/image/boot-environments.js";
import type { Image } from "../../../ips/image/image.js";
import { type Known, readLicence } from "../../../ips/image/known.js";
import type { ChildPlan } from "../../../ips/linked/follow.js";
import { actionOf, type Change, type PackageChange, type Plan, packageOf } from "../../../ips/plan/plan.js";
import { releaseNoteLines } from "../../../ips/plan/release-notes.js";
import { print } from "../../output.js";
import type { Arguments } from "../arguments.js";
import { formatFields, wantsJson } from "../listing.js";
import { differing, printPlanJson, sortOut, spaceNeeded } from "./plan-json.js";
import { printFindings } from "./verify.js";

const RULE = "-".repeat(60);

interface ShownPlan {
  readonly image: Image;
  readonly plan: Plan;
  /** A child has none of its own. */
  readonly strategy?: BootStrategy;
  readonly known: Known;
}

export async function showPlan(
  args: Arguments,
  shown: Required<ShownPlan> & { readonly children: readonly ChildPlan[] },
): Promise<void> {
  if (wantsJson(args)) {
    printPlanJson(args, shown.image, shown);
    return;
  }
  await showOne(args, shown);
  for (const child of shown.children) {
    if (!args.has("-q")) print(`\nIn the child image ${child.child.name}:`);
    await showOne(args, child);
  }
}

async function showOne(args: Arguments, shown: ShownPlan): Promise<void> {
  const { image, plan, known } = shown;
  const verbosity = args.all("-v").length;
  if (!args.has("-q")) {
    const found = plan.changes.flatMap(({ after, problems = [] }) =>
      after && problems.length > 0 ? [{ ...after, problems }] : [],
    );
    if (found.length > 0) printFindings(args, found);
    print(summarize(shown, verbosity > 0) || "No package changes.");
    if (verbosity > 0) print(["", "Changed packages:", ...plan.packages.map(describePackage)].join("\n"));
    if (verbosity > 1) print(["", "Actions:", ...plan.changes.map(describeChange)].join("\n"));
  }
  showReleaseNotes(args, shown);
  for (const licence of plan.licences.filter(({ mustDisplay }) => mustDisplay || args.has("--licenses"))) {
    const text = await readLicence(image, known, licence);
    print([RULE, `Package: ${formatFmri(licence.owner)}`, `License: ${licence.action.key}`, "", text].join("\n"));
  }
}

function showReleaseNotes(args: Arguments, { plan: { releaseNotes = [] } }: ShownPlan): void {
  if (releaseNotes.length === 0) return;
  const isAsked = !args.has("-q") && (args.has("-n") || args.has("-v"));
  if (isAsked || releaseNotes.some(({ mustDisplay }) => mustDisplay)) {
    print(["", "Release Notes:", ...releaseNoteLines(releaseNotes).map((line) => line && `  ${line}`)].join("\n"));
  } else if (!args.has("-q")) {
    print("\nRelease notes can be viewed with 'pkg history -n 1 -N'");
  }
}

function summarize({ image, plan, strategy }: ShownPlan, verbose: boolean): string {
  const { added, removed, updated, retagged } = sortOut(plan);
  const count = (items: readonly unknown[]): string | undefined =>
    items.length > 0 ? String(items.length) : undefined;
  const answer = (kind: BootStrategy["kind"]): string | undefined =>
    strategy && (strategy.kind === kind ? "Yes" : "No");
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

function describePackage(change: PackageChange): string {
  const { publisher, name } = packageOf(change);
  const { from, to } = change;
  const showsTime = from?.version.short === to?.version.short;
  const versions = [from, to].map((id) => (showsTime ? id?.version.display : id?.version.short) ?? "None");
  return `  ${name} (${publisher}): ${versions.join(" -> ")}`;
}

function describeChange(change: Change): string {
  const { type, key } = actionOf(change);
  const verb = change.after ? (change.before ? "change" : "add") : "remove";
  return `  ${verb} ${type} ${key}`;
}

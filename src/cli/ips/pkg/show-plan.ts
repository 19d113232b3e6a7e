import { freeSpace } from "../../../base/files.js";
import { formatSize } from "../../../base/size.js";
import { formatFmri } from "../../../ips/formats/fmri.js";
import type { BootStrategy } from "../../../ips/image/boot-environments.js";
import type { Image } from "../../../ips/image/image.js";
import { type Known, readLicence } from "../../../ips/image/known.js";
import type { ChildPlan } from "../../../ips/linked/plan-children.js";
import type { Change, PackageChange, Plan } from "../../../ips/plan/plan.js";
import { releaseNoteLines } from "../../../ips/plan/release-notes.js";
import { print } from "../../output.js";
import type { Arguments } from "../arguments.js";
import { formatFields, wantsJson } from "../listing.js";
import { differing, printPlanJson, sortOut, spaceNeeded } from "./plan-json.js";
import { printFindings } from "./verify.js";

const RULE = "-".repeat(60);

interface Prospect {
  readonly image: Image;
  readonly plan: Plan;
  /** A child has none of its own. */
  readonly strategy?: BootStrategy;
  readonly known: Known;
}

export async function showPlan(
  args: Arguments,
  prospect: Required<Prospect> & { readonly children: readonly ChildPlan[] },
): Promise<void> {
  if (wantsJson(args)) {
    printPlanJson(args, prospect.image, prospect);
    return;
  }
  await showOne(args, prospect);
  for (const child of prospect.children) {
    if (!args.has("-q")) print(`\nIn the child image ${child.child.name}:`);
    await showOne(args, child);
  }
}

async function showOne(args: Arguments, prospect: Prospect): Promise<void> {
  const { image, plan, known } = prospect;
  const verbosity = args.all("-v").length;
  if (!args.has("-q")) {
    const found = plan.changes.flatMap(({ after, problems = [] }) =>
      after && problems.length > 0 ? [{ ...after, problems }] : [],
    );
    if (found.length > 0) printFindings(args, found);
    print(summarize(prospect, verbosity > 0) || "No package changes.");
    if (verbosity > 0) print(["", "Changed packages:", ...plan.packages.map(describePackage)].join("\n"));
    if (verbosity > 1) print(["", "Actions:", ...plan.changes.map(describeChange)].join("\n"));
  }
  showReleaseNotes(args, prospect);
  for (const licence of plan.licences.filter(({ mustDisplay }) => mustDisplay || args.has("--licenses"))) {
    const text = await readLicence(image, known, licence);
    print([RULE, `Package: ${formatFmri(licence.owner)}`, `License: ${licence.action.key}`, "", text].join("\n"));
  }
}

function showReleaseNotes(args: Arguments, { plan: { releaseNotes = [] } }: Prospect): void {
  if (releaseNotes.length === 0) return;
  const isAsked = !args.has("-q") && (args.has("-n") || args.has("-v"));
  if (isAsked || releaseNotes.some(({ mustDisplay }) => mustDisplay)) {
    print(["", "Release Notes:", ...releaseNoteLines(releaseNotes).map((line) => line && `  ${line}`)].join("\n"));
  } else if (!args.has("-q")) {
    print("\nRelease notes can be viewed with 'pkg history -n 1 -N'");
  }
}

function summarize({ image, plan, strategy }: Prospect, verbose: boolean): string {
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

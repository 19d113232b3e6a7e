// Carries out a request to change an image: reads the options that all such subcommands share, and shows the plan.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../../base/errors.js";
import type { ChangeResult } from "../../../ips/image/boot-environments.js";
import { describePlan } from "../../../ips/image/history.js";
import type { Image } from "../../../ips/image/image.js";
import { type ChangeOptions, changeImage } from "../../../ips/image/operate.js";
import { attachedChildren } from "../../../ips/linked/attach.js";
import type { ChildImages, Recursion } from "../../../ips/linked/children.js";
import type { Plan, Request } from "../../../ips/plan/plan.js";
import type { CommandContext } from "../../command.js";
import { print } from "../../output.js";
import { showProgress } from "../../progress.js";
import { type Arguments, usageError } from "../arguments.js";
import { wantsJson } from "../listing.js";
import { EXIT_NOTHING_TO_DO } from "../program.js";
import { type HistoryDetails, loadBootEnvironments, openImage, recorded } from "./image.js";
import { printPlanJson } from "./plan-json.js";
import { showPlan } from "./show-plan.js";

/** On Solaris, the package that holds `pkg` itself. */
const CLIENT_PACKAGE = "package/pkg";

interface Linking extends Pick<ChangeOptions, "children" | "recursion"> {
  readonly isSilentIfIdle?: boolean;
}

/** `linking` is for the commands that choose children in a way of their own. */
export async function change(
  args: Arguments,
  context: CommandContext,
  requestFor: (image: Image) => Request,
  { isSilentIfIdle, ...linking }: Linking = {},
): Promise<number> {
  const given = readOptions(args, context);
  const json = wantsJson(args);
  const talks = !json && !args.has("-q");
  args.oneOf("-q", "-v");
  const image = openImage(args);
  const request = requestFor(image);
  const heedsChildren = !args.has("-I");
  const withZones = heedsChildren && (await updatesZones(image, request, given, context));
  const childOptions = readChildOptions(args, request);
  const upgraded = withZones
    ? { ...childOptions.recursion, except: [...args.all("-Z"), ...args.all("-i")] }
    : undefined;
  const options: ChangeOptions = {
    ...given,
    ...childOptions,
    children: heedsChildren ? () => openChildren(image, context) : undefined,
    ...linking,
    newBe: withZones || given.newBe,
    bootEnvironments: async () => (await loadBootEnvironments()).machineBootEnvironments(context, upgraded),
  };

  let progress: Disposable | undefined;
  const onPlan: ChangeOptions["onPlan"] = async (plan, strategy, known, children) => {
    if (request.kind === "update" && request.patterns.length === 0 && !args.has("-f")) refuseOldClient(image, plan);
    await showPlan(args, { image, plan, strategy, known, children });
    if (talks) progress = showProgress(context);
  };
  const work = (onClone?: ChangeOptions["onClone"]): Promise<ChangeResult> =>
    changeImage(image, request, { ...options, onPlan, onClone, onChild: onClone });
  const result = await (options.dryRun ? work() : recorded(image, context, work, describe)).finally(() =>
    progress?.[Symbol.dispose](),
  );
  if (!result.plan && withZones) {
    const settings = { name: options.beName, activate: options.activate ?? true };
    const newBootEnvironment = await (await options.bootEnvironments?.())?.changeInNew(settings, () =>
      Promise.resolve(),
    );
    if (talks) for (const line of closingLines({ newBootEnvironment }, options)) print(line);
    if (newBootEnvironment !== undefined) return 0;
  }
  if (!result.plan) {
    if (json) printPlanJson(args, image);
    else if (talks && !isSilentIfIdle)
      print(
        request.kind === "update" ? "No updates available for this image." : "No updates necessary for this image.",
      );
    return process.env.PKG_SUCCESS_ON_NOP === "1" ? 0 : EXIT_NOTHING_TO_DO;
  }
  if (talks) for (const line of closingLines(result, options)) print(line);
  return 0;
}

/** An update of all that the machine runs takes its zones along, in one new boot environment. */
async function updatesZones(
  image: Image,
  request: Request,
  options: ChangeOptions,
  context: CommandContext,
): Promise<boolean> {
  if (request.kind !== "update" || request.patterns.length > 0 || !image.isLive) return false;
  if (options.dryRun || options.newBe === false) return false;
  return (await loadBootEnvironments()).machineHasZones(context);
}

function readOptions(args: Arguments, context: CommandContext): ChangeOptions {
  args.oneOf("--deny-new-be", "--be-name");
  args.oneOf("--no-backup-be", "--backup-be-name");
  args.oneOf("--require-new-be", "--require-backup-be");
  const waits = args.oneOf("--sync-actuators", "--sync-actuators-timeout");
  const isUnlimited = waits === "--sync-actuators" || args.get("--sync-actuators-timeout") === "-1";
  return {
    log: context.log,
    signal: context.signal,
    dryRun: args.has("-n"),
    accept: args.has("--accept"),
    refresh: !args.has("--no-refresh"),
    index: !args.has("--no-index"),
    origins: args.all("-g"),
    newBe: args.either("--require-new-be", "--deny-new-be"),
    backupBe: args.either("--require-backup-be", "--no-backup-be"),
    beName: args.get("--be-name"),
    backupName: args.get("--backup-be-name"),
    activate: !args.has("--no-be-activate"),
    actuatorSeconds: isUnlimited ? Infinity : args.count("--sync-actuators-timeout") || undefined,
  };
}

/** Newer packages may need a newer client, and in place the old one would install them. */
function refuseOldClient(image: Image, plan: Plan): void {
  const isUpdated = plan.packages.some(({ from, to }) => from && to && from !== to && to.name === CLIENT_PACKAGE);
  if (!isUpdated || !image.isLive || plan.packages.length === 1 || plan.rebootNeeded) return;
  throw new GharialError("old-client", `${CLIENT_PACKAGE} should be updated before the rest`, {
    hint: `Run \`pkg install ${CLIENT_PACKAGE}\` first, or pass -f.`,
  });
}

function describe({ plan, newBootEnvironment }: ChangeResult): HistoryDetails {
  if (!plan) return { outcome: "Ignored" };
  return { ...describePlan(plan), newBootEnvironment };
}

function closingLines(
  { newBootEnvironment, backupBootEnvironment }: ChangeResult,
  { activate }: ChangeOptions,
): string[] {
  if (backupBootEnvironment) return [`The system as it was is kept as the boot environment ${backupBootEnvironment}.`];
  if (!newBootEnvironment) return [];
  const next = activate ? "Reboot to try it." : `\`beadm activate ${newBootEnvironment}\` makes it boot next.`;
  return [`The change is in the new boot environment ${newBootEnvironment}. ${next}`];
}

/** The installed zones and the attached images. A child has no children of its own. */
export async function openChildren(image: Image, { log, signal }: CommandContext): Promise<ChildImages | undefined> {
  if (image.parent) return undefined;
  const attached = attachedChildren(image);
  const mayHaveZones = existsSync(join(image.root, "etc/zones"));
  if (!mayHaveZones && attached.reachable.length + attached.unreachable.length === 0) return undefined;
  // Loaded late for the same reason as boot environments are.
  const { openZoneImages } = await import("../../../zone/images.js");
  const zones = await openZoneImages(image.root, { log, signal });
  return {
    reachable: [...zones.reachable, ...attached.reachable],
    unreachable: [...zones.unreachable, ...attached.unreachable],
    [Symbol.asyncDispose]: () => zones[Symbol.asyncDispose](),
  };
}

/** Reads `-r`, `-z`, `-Z`, `-C` and `-i`. */
function readChildOptions(
  args: Arguments,
  request: Request,
): Pick<ChangeOptions, "recursion" | "concurrency" | "ignoredChildren"> {
  const [source, count] = args.has("-C") ? ["-C", args.get("-C")] : ["PKG_CONCURRENCY", process.env.PKG_CONCURRENCY];
  if (count && !/^-?\d+$/.test(count)) throw usageError(`${source} takes a whole number, not "${count}"`);
  args.oneOf("-I", "-i");
  return {
    recursion: recursionIn(args, request),
    concurrency: count ? Number(count) : undefined,
    ignoredChildren: args.has("-i") ? args.all("-i") : undefined,
  };
}

function recursionIn(args: Arguments, request: Request): Recursion | undefined {
  const choice = args.oneOf("-z", "-Z");
  args.oneOf("-I", "-r");
  if (choice !== undefined && !args.has("-r")) throw usageError(`${choice} can only be used with -r`);
  if (choice !== undefined) return choice === "-z" ? { only: args.all("-z") } : { except: args.all("-Z") };
  // For `uninstall`, -r also means the packages that require these, and that needs no child.
  if (args.has("-r")) return { isImplied: request.kind === "uninstall" };
  return request.kind === "update" && request.patterns.length === 0 ? { isImplied: true } : undefined;
}

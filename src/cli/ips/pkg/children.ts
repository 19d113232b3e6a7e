import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Image } from "../../../ips/image/image.js";
import type { ChangeOptions } from "../../../ips/image/operate.js";
import { attachedChildren } from "../../../ips/linked/attach.js";
import type { ChildImages, Recursion } from "../../../ips/linked/children.js";
import type { Request } from "../../../ips/plan/plan.js";
import type { CommandContext } from "../../command.js";
import { type Arguments, usageError } from "../arguments.js";

/** The installed zones and the attached images. A child has no children of its own. */
export async function openChildren(image: Image, { log, signal }: CommandContext): Promise<ChildImages | undefined> {
  if (image.parent) return undefined;
  const attached = attachedChildren(image);
  const mayHaveZones = existsSync(join(image.root, "etc/zones"));
  if (!mayHaveZones && attached.reachable.length + attached.unreachable.length === 0) return undefined;
  const { openZoneImages } = await import("../../../zone/images.js");
  const zones = await openZoneImages(image.root, { log, signal });
  return {
    reachable: [...zones.reachable, ...attached.reachable],
    unreachable: [...zones.unreachable, ...attached.unreachable],
    [Symbol.asyncDispose]: () => zones[Symbol.asyncDispose](),
  };
}

/** Reads `-r`, `-z`, `-Z`, `-C` and `-i`. */
export function readChildOptions(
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

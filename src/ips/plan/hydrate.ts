import { GharialError } from "../../base/errors.js";
import { unique } from "../collections.js";
import { DEHYDRATED, inUse, listProperty, unknownPublisher } from "../image/config.js";
import type { Image } from "../image/image.js";
import { actionsInForce } from "../image/verify.js";
import { dehydratedIn } from "./claims.js";
import { type Change, emptyPlan, type PackageChange, type Plan, type Request } from "./plan.js";

type HydrationRequest = Request & { kind: "dehydrate" | "rehydrate" };

/** Plans to take the files that nobody edits out of an image, or to put them back. The packages stay as they are. */
export function planHydration(image: Image, request: HydrationRequest): Plan | undefined {
  if (image.isLive) {
    throw new GharialError("live-root", `cannot ${request.kind} the running system`, {
      hint: "Name an image with -R.",
    });
  }
  const old = listProperty(image.config.properties, DEHYDRATED);
  const chosen = choosePublishers(image, request);
  const next = request.kind === "dehydrate" ? unique([...old, ...chosen]) : old.filter((one) => !chosen.includes(one));
  if (next.length === old.length) return undefined;

  const config = { ...image.config, properties: { ...image.config.properties, [DEHYDRATED]: next.sort() } };
  const wasAbsent = dehydratedIn(image.config);
  const isAbsent = dehydratedIn(config);
  const packages: PackageChange[] = [];
  const changes: Change[] = [];
  for (const installed of image.packages.filter(({ publisher }) => chosen.includes(publisher))) {
    const all = actionsInForce(image, [installed]);
    const affected = all.filter((delivered) => wasAbsent(delivered) !== isAbsent(delivered));
    if (affected.length === 0) continue;
    const actions = all.map(({ action }) => action);
    packages.push({ from: installed, to: installed, before: actions, after: actions });
    for (const delivered of affected) changes.push(isAbsent(delivered) ? { before: delivered } : { after: delivered });
  }
  // As in the reference, an image that loses no file stays as it is, and its next packages arrive whole.
  if (request.kind === "dehydrate" && changes.length === 0) return undefined;
  return { ...emptyPlan(image), config, packages, changes };
}

/** Without an origin a publisher could not bring its files back, so it is never dehydrated. */
function choosePublishers(image: Image, { kind, publishers = [] }: HydrationRequest): readonly string[] {
  const usable = image.config.publishers.filter(({ enabled, origins }) => enabled && inUse(origins).length > 0);
  if (publishers.length === 0) {
    return kind === "dehydrate" ? usable.map(({ name }) => name) : listProperty(image.config.properties, DEHYDRATED);
  }
  return publishers.map((name) => {
    const publisher = image.publisher(name);
    if (!publisher) throw unknownPublisher(name);
    if (usable.includes(publisher)) return publisher.name;
    throw new GharialError("no-origin", `the publisher ${name} is disabled or has no origin to get its files from`);
  });
}

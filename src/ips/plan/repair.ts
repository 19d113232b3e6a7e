// The requests that change files and leave the installed packages as they are: fix, revert, dehydrate and rehydrate.
import { GharialError } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import type { Operation } from "../../base/log.js";
import { splitOnce } from "../../base/parse.js";
import { isEdited } from "../apply/preserve.js";
import { View } from "../apply/view.js";
import { unique } from "../collections.js";
import { Action } from "../formats/action.js";
import { requirePackages } from "../formats/pattern.js";
import { imagePath } from "../formats/validate.js";
import { DEHYDRATED, inUse, listProperty, unknownPublisher } from "../image/config.js";
import type { Image } from "../image/image.js";
import { actionsInForce, deliveredBy, verifyPackages } from "../image/verify.js";
import { Claims, type Delivered, dehydratedIn, pathKey } from "./claims.js";
import { type Change, emptyPlan, needsReboot, type PackageChange, type Plan, type Request } from "./plan.js";

type HydrationRequest = Request & { kind: "dehydrate" | "rehydrate" };

/** Plans a request that brings the image back into line with the packages that it has. */
export async function planRepair(
  image: Image,
  request: Request & { kind: "fix" | "revert" },
  operation: Operation,
): Promise<Plan | undefined> {
  const claims = new Claims(image);
  const changes =
    request.kind === "fix" ? await toFix(image, request.patterns, operation) : await toRevert(image, request, claims);
  if (changes.length === 0) return undefined;
  const owners = image.packages.filter((installed) => changes.some(({ after }) => after?.owner === installed));
  const licences = deliveredBy(image, owners)
    .filter(({ action }) => action.type === "license")
    .map((licence) => ({ ...licence, mustAccept: false, mustDisplay: false }));
  return { ...emptyPlan(image), claims, changes, licences, rebootNeeded: needsReboot(changes) };
}

async function toFix(image: Image, patterns: readonly string[], operation: Operation): Promise<Change[]> {
  const packages = requirePackages(image.packages, patterns, "that is installed");
  const findings = await verifyPackages(image, packages, operation);
  return findings.map(({ problems, ...found }) => ({ before: found, after: found, repair: "fix", problems }));
}

async function toRevert(image: Image, request: Request & { kind: "revert" }, claims: Claims): Promise<Change[]> {
  const { paths = [], tags = [] } = request;
  const view = new View(image.root);
  const tagged =
    tags.length === 0 ? [] : deliveredBy(image, image.packages).filter(({ action }) => tagsOf(action, tags).length > 0);
  const files = [
    ...paths.map((path) => fileAt(path, claims, image)),
    ...tagged.filter(({ action }) => action.type === "file"),
  ];
  const owners = image.packages.filter((installed) => files.some(({ owner }) => owner === installed));
  const findings = await verifyPackages(image, owners, { paths: files.map(({ action }) => action.key) });
  const differs = ({ action }: Delivered): boolean =>
    findings.some((finding) => finding.action.key === action.key) ||
    isEdited(view, view.resolve(imagePath(action.key)), action);
  const reverted = files.filter(differs).map((file): Change => ({ before: file, after: file, repair: "revert" }));
  return [...reverted, ...tagged.flatMap((directory) => strayFiles(directory, tags, view, claims))];
}

function fileAt(path: string, claims: Claims, image: Image): Delivered {
  const files = claims.deliveredTo(pathKey(path)).filter(({ action }) => action.type === "file");
  const file = files.find(({ action }) => action.get("overlay") === "true") ?? files[0];
  if (!file) throw new GharialError("no-match", `${path} is not a file of an installed package`);
  if (!dehydratedIn(image.config)(file)) return file;
  throw new GharialError("dehydrated", `${path} is dehydrated`, { hint: "`pkg rehydrate` brings it back." });
}

/** `revert-tag=TAG=PATTERN` on a directory means that unpackaged files of that pattern in it go. */
function strayFiles({ owner, action }: Delivered, tags: readonly string[], view: View, claims: Claims): Change[] {
  if (action.type !== "dir") return [];
  const patterns = tagsOf(action, tags).flatMap(([, pattern]) => pattern ?? []);
  const folder = view.resolveFolder(imagePath(action.key));
  const isStray = (path: string): boolean =>
    patterns.some((pattern) => matchesGlob(path.slice(folder.length + 1), pattern)) &&
    claims.on(pathKey(path)).length === 0;
  return view
    .list(folder)
    .filter(isStray)
    .map((path) => ({ before: { owner, action: Action.of("file", { path }) }, repair: "revert" }));
}

function tagsOf(action: Action, wanted: readonly string[]): [tag: string, pattern: string | undefined][] {
  const tags = action.all("revert-tag").map((value) => splitOnce(value, "="));
  return tags.filter(([tag]) => wanted.includes(tag));
}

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

import { GharialError } from "../../base/errors.js";
import { matchesGlob } from "../../base/glob.js";
import type { Operation } from "../../base/log.js";
import { splitOnce } from "../../base/parse.js";
import { isEdited } from "../apply/preserve.js";
import { View } from "../apply/view.js";
import { Action } from "../formats/action.js";
import { requirePackages } from "../formats/pattern.js";
import { imagePath } from "../formats/validate.js";
import type { Image } from "../image/image.js";
import { deliveredBy, verifyPackages } from "../image/verify.js";
import { Claims, type Delivered, dehydratedIn, pathKey } from "./claims.js";
import { type Change, needsReboot, type Plan, type Request } from "./plan.js";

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
  const unchanged = { packages: [], config: image.config, mediations: image.state.mediations, claims };
  const owners = image.packages.filter((installed) => changes.some(({ after }) => after?.owner === installed));
  const licences = deliveredBy(image, owners)
    .filter(({ action }) => action.type === "license")
    .map((licence) => ({ ...licence, mustAccept: false, mustDisplay: false }));
  return { ...unchanged, changes, licences, rebootNeeded: needsReboot(changes) };
}

async function toFix(image: Image, patterns: readonly string[], operation: Operation): Promise<Change[]> {
  const findings = await verifyPackages(
    image,
    requirePackages(image.packages, patterns, "that is installed"),
    operation,
  );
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

import { shellJoin } from "../../../base/display.js";
import { mapConcurrently } from "../../../ips/collections.js";
import type { Action } from "../../../ips/formats/action.js";
import type { CatalogPackage } from "../../../ips/formats/catalog.js";
import { compareListed, formatFmri } from "../../../ips/formats/fmri.js";
import { parseManifest } from "../../../ips/formats/manifest.js";
import { selectPackages } from "../../../ips/formats/pattern.js";
import { appendHistory, failureIn, type HistoryEntry } from "../../../ips/image/history.js";
import { formatConfig, Image } from "../../../ips/image/image.js";
import { Known } from "../../../ips/image/known.js";
import { isInstalled, listKnown } from "../../../ips/image/list.js";
import { PARALLEL_REQUESTS } from "../../../ips/transport/fetcher.js";
import type { CommandContext } from "../../command.js";
import { type Arguments, usageError } from "../arguments.js";

export type HistoryDetails = Partial<Pick<HistoryEntry, "outcome" | "changes" | "releaseNotes" | "newBootEnvironment">>;

export interface Selected {
  readonly image: Image;
  readonly known: Known;
  readonly packages: { readonly id: CatalogPackage; readonly actions: Action[] }[];
  readonly complaints: string[];
}

export function namedRoot(args: Arguments): string | undefined {
  return args.get("-R") ?? (process.env.PKG_IMAGE || undefined);
}

export function openImage(args: Arguments): Image {
  const root = namedRoot(args);
  return root === undefined ? Image.find(process.cwd()) : Image.open(root);
}

/** Loading the code of pools, updates and zones would make `pkg list`, which needs none of it, a quarter slower. */
export function loadBootEnvironments(): Promise<typeof import("./boot-environments.js")> {
  return import("./boot-environments.js");
}

/** Does something to an image, and notes in its history how that went. `work` can note it in a clone's too. */
export async function recorded<T>(
  image: Image,
  context: CommandContext,
  work: (recordIn: (clone: Image, result: T) => void) => Promise<T> | T,
  describe: (result: T) => HistoryDetails = () => ({}),
): Promise<T> {
  const start = new Date().toISOString();
  const operation = context.name.replace(/.* /, "");
  const command = shellJoin(["pkg", ...process.argv.slice(2)]);
  const note = (details: HistoryDetails, into: Image = image): void =>
    appendHistory(into, { operation, start, command, ...details });
  try {
    const result = await work((clone, outcome) => note(describe(outcome), clone));
    note(describe(result));
    return result;
  } catch (error) {
    note(failureIn(error));
    throw error;
  }
}

/** The same for a change of settings. Each boot environment has its own, so one that waits to be booted lacks it. */
export async function configured<T>(image: Image, context: CommandContext, work: () => Promise<T> | T): Promise<T> {
  const before = formatConfig(image.config);
  const result = await recorded(image, context, work);
  if (!image.isLive || formatConfig(image.config) === before) return result;
  const { pending } = (await (await loadBootEnvironments()).machineBootEnvironments(context)) ?? {};
  if (pending !== undefined) context.log.warning(`${pending} boots next and lacks this setting: repeat it there`);
  return result;
}

/** The manifests of the installed packages that the operands match or, with `-r` or `-g`, of the newest on offer. */
export async function selectManifests(args: Arguments, context: CommandContext): Promise<Selected> {
  const origins = args.all("-g");
  const isRemote = args.has("-r") || origins.length > 0;
  if (isRemote && args.operands.length === 0) throw usageError("-r and -g need a pattern");
  const image = openImage(args);
  const known = await Known.open(image, { ...context, origins });
  const { matched, unmatched } = isRemote
    ? listKnown(image, known, "preferred", args.operands)
    : selectPackages(image.packages, args.operands);
  const packages = await mapConcurrently(matched.sort(compareListed), PARALLEL_REQUESTS, async (id) => {
    if (isInstalled(image, id)) return { id, actions: image.manifest(image.state.packages.get(id.name) ?? id) };
    return { id, actions: parseManifest(String(await known.fetcher.manifest(id)), formatFmri(id)) };
  });
  const where = isRemote ? "that a publisher offers" : "that is installed; -r looks at those on offer";
  const complaints = unmatched.map((pattern) => `"${pattern}" matches no package ${where}`);
  if (packages.length === 0 && complaints.length === 0) complaints.push("no package is installed");
  return { image, known, packages, complaints };
}

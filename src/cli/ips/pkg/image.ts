import { shellJoin } from "../../../base/display.js";
import { packageVersion } from "../../../base/package.js";
import { appendHistory, failureIn, type HistoryEntry } from "../../../ips/image/history.js";
import { formatConfig, Image } from "../../../ips/image/image.js";
import type { CommandContext } from "../../command.js";
import type { Arguments } from "../arguments.js";

export type HistoryDetails = Partial<Pick<HistoryEntry, "outcome" | "changes" | "releaseNotes" | "newBootEnvironment">>;

export function namedRoot(args: Arguments): string | undefined {
  return args.get("-R") ?? (process.env.PKG_IMAGE || undefined);
}

export function openImage(args: Arguments): Image {
  const root = namedRoot(args);
  return root === undefined ? Image.find(process.cwd()) : Image.open(root);
}

/** Does something to an image, and notes in its history how that went. `work` can note it in a clone's too. */
export async function recorded<T>(
  image: Image,
  context: CommandContext,
  work: (recordIn: (clone: Image, result: T) => void) => Promise<T> | T,
  describe: (result: T) => HistoryDetails = () => ({}),
): Promise<T> {
  const start = new Date().toISOString();
  const note = (details: HistoryDetails, into: Image = image): void =>
    appendHistory(into, {
      operation: context.name.split(" ").at(-1) ?? "",
      outcome: "Succeeded",
      start,
      finish: new Date().toISOString(),
      uid: process.getuid?.() ?? 0,
      command: shellJoin(["pkg", ...process.argv.slice(2)]),
      clientVersion: packageVersion(),
      ...details,
    });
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
  const { pending } = (await (await import("./boot-environments.js")).machineBootEnvironments(context)) ?? {};
  if (pending !== undefined) context.log.warning(`${pending} boots next and lacks this setting: repeat it there`);
  return result;
}

import { packageVersion } from "../../../base/package.js";
import { shellJoin } from "../../../base/quote.js";
import { appendHistory, failureIn, type HistoryEntry } from "../../../ips/image/history.js";
import { Image } from "../../../ips/image/image.js";
import type { CommandContext } from "../../command.js";
import type { Arguments } from "../arguments.js";

export type HistoryDetails = Partial<Pick<HistoryEntry, "outcome" | "changes" | "newBootEnvironment">>;

export function openImage(args: Arguments): Image {
  const root = args.get("-R") ?? (process.env.PKG_IMAGE || undefined);
  return root === undefined ? Image.find(process.cwd()) : Image.open(root);
}

/** Does something to an image, and notes in its history how that went. */
export async function recorded<T>(
  image: Image,
  context: CommandContext,
  work: () => Promise<T> | T,
  describe: (result: T) => HistoryDetails = () => ({}),
): Promise<T> {
  const start = new Date().toISOString();
  const note = (details: HistoryDetails): void =>
    appendHistory(image, {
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
    const result = await work();
    note(describe(result));
    return result;
  } catch (error) {
    note(failureIn(error));
    throw error;
  }
}

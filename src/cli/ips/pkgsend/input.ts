import { readBounded } from "../../../base/text.js";
import { decodeActions } from "../../../ips/compact/read-manifest.js";
import type { PlacedAction } from "../../../ips/formats/manifest.js";
import { LIMITS } from "../../../ips/limits.js";
import { type Destination, openDestination } from "../../../ips/publish/destination.js";
import type { CommandContext } from "../../command.js";
import type { Arguments } from "../arguments.js";
import { readStandardInput, STANDARD_INPUT_NAME } from "../manifest-files.js";
import { connectionIn, repositoryIn } from "../repository-options.js";

export function destinationIn(args: Arguments, context: CommandContext): Promise<Destination> {
  return openDestination(repositoryIn(args), connectionIn(args, context));
}

/** The actions of the manifests that the operands name, or else of standard input. */
export async function manifestIn({ operands }: Arguments): Promise<PlacedAction[]> {
  if (operands.length > 0) return operands.flatMap((file) => decodeActions(readBounded(file, LIMITS.manifest), file));
  return decodeActions(await readStandardInput(), STANDARD_INPUT_NAME);
}

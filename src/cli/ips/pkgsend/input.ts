import { InputError } from "../../../base/errors.js";
import { formatSize } from "../../../base/size.js";
import { decodeManifest, type PlacedAction, readManifestFile } from "../../../ips/formats/manifest.js";
import { LIMITS } from "../../../ips/limits.js";
import { type Destination, openDestination } from "../../../ips/publish/destination.js";
import type { CommandContext } from "../../command.js";
import type { Arguments } from "../arguments.js";
import { connectionIn, repositoryIn } from "../repository-options.js";

export function destinationIn(args: Arguments, context: CommandContext): Promise<Destination> {
  return openDestination(repositoryIn(args), connectionIn(args, context));
}

/** The actions of the manifests that the operands name, or else of standard input. */
export async function manifestIn({ operands }: Arguments): Promise<PlacedAction[]> {
  if (operands.length > 0) return operands.flatMap(readManifestFile);
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    total += chunk.length;
    if (total > LIMITS.manifest)
      throw new InputError("too-large", `the manifest is over ${formatSize(LIMITS.manifest)}`);
    chunks.push(chunk);
  }
  return decodeManifest(Buffer.concat(chunks), "standard input");
}

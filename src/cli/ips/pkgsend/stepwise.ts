import type { AttributeValue } from "../../../ips/formats/action.js";
import { formatFmri, parseFmri } from "../../../ips/formats/fmri.js";
import { actionType, addAttribute, makeAction } from "../../../ips/formats/parse-action.js";
import type { Publication } from "../../../ips/publish/destination.js";
import { addActions } from "../../../ips/publish/send.js";
import type { CommandContext } from "../../command.js";
import { print } from "../../output.js";
import { type Arguments, assignment, usageError } from "../arguments.js";
import type { Handler } from "../program.js";
import { listingIn } from "../repository-options.js";
import { destinationIn, manifestIn } from "./input.js";

const VARIABLE = "PKG_TRANS_ID";

export const open: Handler = async (args, context) => {
  const isBare = args.oneOf("-e", "-n") === "-n";
  const { version, ...stem } = parseFmri(args.operand(0));
  const destination = await destinationIn(args, context);
  const { transaction } = await destination.open({ ...stem, version: version?.withTimestamp(undefined) });
  print(isBare ? transaction : `export ${VARIABLE}=${transaction}`);
  return 0;
};

export const add: Handler = async (args, context) => {
  const words = args.operands.slice(1);
  const payload = words[0]?.includes("=") ? undefined : words.shift();
  const attributes = new Map<string, AttributeValue>();
  for (const word of words) addAttribute(attributes, ...assignment(word));
  await addActions(await resumed(args, context), [
    { action: makeAction(actionType(args.operand(0)), attributes, payload) },
  ]);
  return 0;
};

export const include: Handler = async (args, context) => {
  const options = { folders: args.all("-d"), timestamps: args.all("-T") };
  await addActions(await resumed(args, context), await manifestIn(args), options);
  return 0;
};

export const close: Handler = async (args, context) => {
  const publication = await resumed(args, context);
  await (args.has("-A") ? publication.abandon() : publication.close("", listingIn(args)));
  print(args.has("-A") ? "ABANDONED" : `PUBLISHED\n${formatFmri(publication.id)}`);
  return 0;
};

async function resumed(args: Arguments, context: CommandContext): Promise<Publication> {
  const transaction = args.get("-t") ?? process.env[VARIABLE];
  if (!transaction) throw usageError(`${VARIABLE} is not set: \`eval $(pkgsend open FMRI)\` sets it`);
  return (await destinationIn(args, context)).resume(transaction);
}

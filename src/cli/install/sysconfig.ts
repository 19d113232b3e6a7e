import { isatty } from "node:tty";
import { InputError } from "../../base/errors.js";
import { requireRoot } from "../../base/host.js";
import { run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import { readQuestions } from "../../configure/questions.js";
import { languageOf } from "../../dialogue/language.js";
import { Sysconfig } from "../../interview/sysconfig.js";
import { showOnTerminal } from "../../tui/terminal.js";
import { abilitiesOf, canShow, forTerminal } from "../../tui/text.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";

const LOOK_EVERY_MS = 1000;

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description(
    "Ask for the settings that this system's manifest left for its first boot, and apply them. The consoles run this until it is done.",
  );
  if (!(await parse(parser, args))) return 0;
  const system = Object.assign(new Tree("/"), { run });
  const questions = readQuestions(system);
  if (!questions) {
    print("This system has no settings left to ask for.");
    return 0;
  }
  requireRoot("set up this system");
  if (!isatty(0) || !isatty(1)) throw new InputError("usage", "there is no terminal to ask on");
  // A getty has no locale in its environment.
  const environment = { LANG: questions.locale, ...process.env };
  const abilities = abilitiesOf(environment);
  const wanted = languageOf(environment);
  await using dialogue = new Sysconfig(system, questions, { language: canShow(abilities, wanted) ? wanted : "en" });
  const timer = setInterval(() => dialogue.lookAgain(), LOOK_EVERY_MS);
  try {
    await showOnTerminal(dialogue, { abilities, signal: context.signal });
  } finally {
    clearInterval(timer);
  }
  print(forTerminal(dialogue.farewell, abilities));
  return 0;
};

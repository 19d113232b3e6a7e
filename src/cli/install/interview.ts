import { isatty } from "node:tty";
import { InputError } from "../../base/errors.js";
import { requireRoot } from "../../base/host.js";
import { Logger } from "../../base/log.js";
import { languageOf } from "../../dialogue/language.js";
import { Interview, type InterviewOptions } from "../../interview/interview.js";
import { loadManifest } from "../../manifest/load.js";
import { showOnTerminal } from "../../tui/terminal.js";
import { abilitiesOf, canShow, forTerminal } from "../../tui/text.js";
import { planZones } from "../../zone/with-host.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { EXIT_FAILURE } from "../report.js";
import { type BrowserFlags, showInBrowser } from "../web/browser.js";

export interface InterviewFlags extends BrowserFlags {
  readonly ask?: true;
  readonly web?: true;
  readonly disk?: string[];
  readonly profile?: string[];
  readonly cache?: boolean;
}

export async function interview(
  file: string | undefined,
  flags: InterviewFlags,
  context: CommandContext,
): Promise<number> {
  const { web, disk: disks, profile: profiles, cache } = flags;
  if (profiles && file === undefined) throw new InputError("usage", "--profile needs a manifest");
  if (!web && (!isatty(0) || !isatty(1) || process.env.TERM === "dumb")) {
    throw new InputError("usage", "there is no manifest, and no terminal to ask on", {
      hint: "Name a manifest, or give --web.",
    });
  }
  const manifest = file === undefined ? undefined : await loadManifest(file, { profiles });
  requireRoot("install a system");
  const abilities = abilitiesOf(process.env);
  const options: InterviewOptions = {
    manifest,
    disks,
    cache,
    language: languageOf(process.env),
    ...(web ? { log: context.log } : { log: new Logger(), canShow: (language) => canShow(abilities, language) }),
    zones: planZones,
  };
  await using dialogue = new Interview(options);
  try {
    if (web) {
      dialogue.start();
      await showInBrowser(dialogue, flags, context);
    } else {
      await showOnTerminal(dialogue, { abilities, signal: context.signal, onShown: () => dialogue.start() });
    }
  } finally {
    print(forTerminal(dialogue.farewell, abilities));
  }
  return dialogue.result ? 0 : EXIT_FAILURE;
}

import { setTimeout as sleep } from "node:timers/promises";
import type { Dialogue } from "../../dialogue/dialogue.js";
import type { PageBlock } from "../../dialogue/view.js";
import { serveDialogue } from "../../web/server.js";
import type { CommandContext } from "../command.js";
import { print, printError } from "../output.js";
import type { SiteFlags } from "./site-options.js";

/** For the last view to reach the page. */
const PARTING_MS = 300;

/** Serves a dialogue until it is over, or until a signal comes. */
export async function showInBrowser(
  dialogue: Dialogue<PageBlock>,
  { listen, port }: SiteFlags,
  { log, signal }: CommandContext,
): Promise<void> {
  using site = await serveDialogue(dialogue, { listen, port, log });
  printError("Open this in a browser. Whoever has the address can act as root here, so keep it to yourself.");
  print(site.urls.join("\n"));
  if (site.fingerprint)
    printError(`The browser will warn of the certificate. Its SHA-256 must be\n${site.fingerprint}`);
  for (let view = dialogue.view(); !view.isOver; view = dialogue.view()) {
    await dialogue.changed(view.revision, signal).catch(() => signal.throwIfAborted());
  }
  await sleep(PARTING_MS);
}

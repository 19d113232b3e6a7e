import { once } from "node:events";
import type { Command } from "commander";
import { Dialogue } from "../../dialogue/dialogue.js";
import type { PageBlock } from "../../dialogue/view.js";
import { type Served, serveDialogue } from "../../web/server.js";
import type { CommandContext } from "../command.js";
import { print, printError } from "../output.js";
import { portArgument } from "../parser.js";

export interface BrowserFlags {
  readonly listen?: string;
  readonly port?: number;
}

export function addBrowserOptions(parser: Command): Command {
  return parser
    .option("--listen <address>", "the page's IP address (default: 127.0.0.1); beyond loopback it is served over HTTPS")
    .option("--port <port>", "the page's port (default: any that is free)", portArgument);
}

/** Serves a dialogue until it is over, or until a signal comes. */
export async function showInBrowser(
  served: Served,
  { listen, port }: BrowserFlags,
  { log, signal }: CommandContext,
): Promise<void> {
  using server = await serveDialogue(served, { listen, port, log });
  printError("Open this in a browser. Whoever has the address can act as root here, so keep it to yourself.");
  print(server.urls.join("\n"));
  if (server.fingerprint)
    printError(`The browser will warn of the certificate. Its SHA-256 must be\n${server.fingerprint}`);
  try {
    await (served instanceof Dialogue ? untilOver(served, signal) : untilAborted(signal));
  } finally {
    // The pages are still served meanwhile, so that they can show how the work ended.
    if (!(served instanceof Dialogue)) await served.stop();
    await server.end();
  }
}

async function untilOver(dialogue: Dialogue<PageBlock>, signal: AbortSignal): Promise<void> {
  for (let view = dialogue.view(); !view.isOver; view = dialogue.view()) {
    await dialogue.changed(view.revision, signal).catch(() => signal.throwIfAborted());
  }
}

async function untilAborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, "abort");
  signal.throwIfAborted();
}

import { GharialError } from "../../base/errors.js";
import { networkCards } from "../../base/host.js";
import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";
import { bootArguments } from "../../boot/arguments.js";
import { installUnattended, requireLive } from "../../construct/live/unattended.js";
import type { InstallOptions } from "../../install/install.js";
import { installFromServer } from "../../netinstall/client/client.js";
import { Connection } from "../../netinstall/client/connection.js";
import { gatherFacts, tokenOfMachine } from "../../netinstall/client/machine.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { formatTarget } from "./plan-text.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context).description(
    "On a live medium: install this machine from the manifest that is built in, that gharial.manifest= names or that " +
      "an install server has for it, without asking, and then restart it or switch it off. The medium runs this by itself.",
  );
  if (!(await parse(parser, args))) return 0;
  requireLive();
  using _progress = showProgress(context);
  const { log, signal } = context;
  const confirm: InstallOptions["confirm"] = (plan) => {
    print(formatTarget(plan));
    return true;
  };
  // The cache would be in memory, and lost with it.
  // All output goes to the kernel's log, where a recovery key must not be.
  const options = { log, signal, confirm, askPassphrase: askThroughSystemd, cache: false, showsRecoveryKey: false };
  const server = bootArguments("gharial.server").at(-1);
  const reboots = await (server === undefined ? installUnattended(options) : installAsClient(server, options));
  print("The system is installed.");
  await run("systemctl", ["--no-block", reboots ? "reboot" : "poweroff"], { log });
  return 0;
};

/** The unit has no terminal, but the consoles have a shell. */
async function askThroughSystemd(question: string, { signal }: Operation): Promise<string> {
  print(`${question}: to give it, run systemd-tty-ask-password-agent`);
  const { stdout } = await run("systemd-ask-password", ["--no-tty", "--timeout=0", "--id=gharial", `${question}:`], {
    signal,
  });
  return stdout.replace(/\n$/, "");
}

async function installAsClient(url: string, options: InstallOptions): Promise<boolean> {
  const fingerprint = bootArguments("gharial.server-sha256").at(-1);
  if (!fingerprint)
    throw new GharialError("usage", "gharial.server= needs gharial.server-sha256=, which identifies the server");
  const server = new Connection(new URL(url), fingerprint);
  return installFromServer({
    ...options,
    server,
    facts: await gatherFacts(options.signal),
    cards: networkCards().map(({ mac }) => mac),
    token: tokenOfMachine(),
  });
}

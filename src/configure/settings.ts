import type { ConfigureContext } from "./context.js";
import { writeFiles } from "./files.js";
import { configureTimeZone } from "./locale.js";
import { configureNameServices } from "./name-services.js";
import { configureNetwork, hostnameOf, writeHostname } from "./network.js";
import { configureQuestions } from "./questions.js";
import { configureServices } from "./services.js";
import { configureAutologin, configureTerminal, configureUsers } from "./users.js";

/** Applies all of `system` but the locale and the keymap, which are slow to compile and so have a step of their own. */
export async function applySettings(context: ConfigureContext): Promise<void> {
  writeHostname(context.system, hostnameOf(context.document.manifest));
  configureTimeZone(context);
  configureAutologin(context);
  configureTerminal(context);
  configureNameServices(context);
  await configureUsers(context);
  // After the users, who may own them, and before the services, which they may be.
  writeFiles(context);
  await configureNetwork(context);
  await configureServices(context);
  configureQuestions(context);
}

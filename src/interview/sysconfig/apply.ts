// Gives a running system the answers to its first boot's questions.
import { waitForLock } from "../../base/lock.js";
import type { ConfigureContext } from "../../configure/context.js";
import { configureKeymap, configureLocale, configureTimeZone } from "../../configure/locale.js";
import { configureNetwork, hostnameOf, writeHostname } from "../../configure/network.js";
import { isEnabled, KEEP_OUT_FILE, NETWORK_MANAGER, NETWORKD } from "../../configure/network-managers.js";
import { QUESTIONS_FILE, questionFilesOf, type Subject } from "../../configure/questions.js";
import { hasResolved, RESOLVED_FILE } from "../../configure/resolver.js";
import { configureUsers } from "../../configure/users.js";

const NETWORK_FOLDER = "/etc/systemd/network";

const APPLY: Readonly<Record<Subject, (context: ConfigureContext) => Promise<void>>> = {
  keyboard: useKeymap,
  async identity({ system, document, operation }): Promise<void> {
    writeHostname(system, hostnameOf(document.manifest));
    await system.run("hostname", ["--file", "/etc/hostname"], operation);
  },
  async network(context): Promise<void> {
    const { system, operation } = context;
    for (const path of system.filesIn(NETWORK_FOLDER, /^\d+-gharial-/)) system.remove(path);
    for (const path of [KEEP_OUT_FILE, RESOLVED_FILE]) system.remove(path);
    await configureNetwork(context);
    const units = [NETWORK_MANAGER, NETWORKD].filter((unit) => isEnabled(system, unit));
    if (hasResolved(system)) units.push("systemd-resolved.service");
    if (units.length > 0) await system.run("systemctl", ["--no-block", "restart", ...units], operation);
  },
  async location(context): Promise<void> {
    configureTimeZone(context);
    await configureLocale(context);
  },
  users: configureUsers,
};

/** The questions stay until all is on the disk. If another console has answered them meanwhile, its answers hold. */
export async function applyAnswers(subjects: readonly Subject[], context: ConfigureContext): Promise<void> {
  const { system, operation } = context;
  using _lock = await waitForLock(system.resolve("/etc/gharial"), { signal: operation.signal });
  if (!system.exists(QUESTIONS_FILE)) return;
  for (const subject of subjects) await APPLY[subject](context);
  await system.run("sync", [], operation);
  for (const path of questionFilesOf(system)) system.remove(path);
  await system.run("sync", [], operation);
}

export async function useKeymap(context: ConfigureContext): Promise<void> {
  const { system, operation } = context;
  await configureKeymap(context);
  // A machine with only a serial port has no keyboard to set.
  await system.run("setupcon", ["--keyboard-only", "--force"], { ...operation, accept: "any" });
}

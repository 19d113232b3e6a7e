import type { ConfigureContext } from "./context.js";

const SWITCH = "/etc/nsswitch.conf";
/** Services with a dynamic user are not found without this source. */
const WITH_SYSTEMD = ["passwd", "group"];

export function configureNameServices({ system, document }: ConfigureContext): void {
  const databases = Object.entries(document.manifest.system.nameServices);
  if (databases.length === 0) return;
  let text = system.read(SWITCH) ?? "";
  for (const [database, sources] of databases) {
    const added = WITH_SYSTEMD.includes(database) && !sources.includes("systemd") ? ["systemd"] : [];
    const line = `${database}: ${[...sources, ...added].join(" ")}`;
    const old = new RegExp(`^${database}:.*`, "m");
    text = old.test(text) ? text.replace(old, line) : `${text.trimEnd()}\n${line}\n`;
  }
  system.writeThrough(SWITCH, text);
}

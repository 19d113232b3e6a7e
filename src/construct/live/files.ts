import { randomBytes } from "node:crypto";
import { copyFileSync, statSync } from "node:fs";
import { extname, join } from "node:path";
import { AccountTable, SHADOW, withField } from "../../base/accounts.js";
import { copyTree } from "../../base/files.js";
import { sha256 } from "../../base/hash.js";
import type { Operation } from "../../base/log.js";
import { packagePath } from "../../base/package.js";
import { required } from "../../base/parse.js";
import { MountedSystem } from "../../base/sandbox.js";
import type { Tree } from "../../base/tree.js";
import { hostnameOf, writeHostname } from "../../configure/hostname.js";
import { linkFiles } from "../../configure/network.js";
import { isEnabled, NETWORKD } from "../../configure/network-managers.js";
import { configureAutologin } from "../../configure/units.js";
import { digestPath } from "../../engine/index.js";
import { system as systemSchema } from "../../manifest/schema/system.js";
import { Content, generalize, LIVE_FILES } from "../content.js";
import type { ConstructionStep, LiveSettings } from "../recipe.js";
import { BUILT_IN_FOLDER } from "./unattended.js";

const MEDIUM_FILE = "/etc/gharial/medium";
const UNATTENDED_UNIT = "gharial-unattended.service";

/** The live system's own files travel in the initramfs, so the live root, which gets installed, has none of them. */
export const liveFilesStep: ConstructionStep = {
  name: "live-files",
  description: "Gathering the live system's own files",
  estimate: 0.1,
  async inputs({ construction }): Promise<object> {
    const { document, settings, live } = construction;
    const sources = [settings.install ?? [], (live.overlays ?? []).map(({ source }) => source)].flat();
    const content = await Promise.all(sources.map((path) => digestPath(document.hostPath(path))));
    return { overlays: live.overlays, content };
  },
  async run({ construction, target }, context): Promise<void> {
    const { document, settings, live, name, time } = construction;
    const { system } = await target.open(context);
    const files = liveFilesOf(system);
    copyTree(packagePath("system/live/root"), files.root);
    files.symlink(`/etc/systemd/system/multi-user.target.wants/${UNATTENDED_UNIT}`, `../${UNATTENDED_UNIT}`);
    const id = sha256(JSON.stringify([name, time, system.read("/var/lib/dpkg/status")]));
    files.write(MEDIUM_FILE, `${id.slice(0, 16)}\n`);
    if (settings.install !== undefined) buildIn(document.hostPath(settings.install), files);
    for (const { source, destination } of live.overlays ?? []) {
      copyTree(document.hostPath(source), files.makeFolder(destination));
    }
  },
};

export const liveSetupStep: ConstructionStep = {
  name: "live-setup",
  description: "Configuring the live system",
  estimate: 0.1,
  inputs({ construction }): object {
    const { hostname, rootPassword } = construction.live;
    return { hostname, password: rootPassword };
  },
  async run({ construction, target }, context): Promise<void> {
    const { document, live } = construction;
    const { system } = await target.open(context);
    const files = liveFilesOf(system);
    const settings = systemSchema.parse({ hostname: live.hostname, autologin: "root" });
    const liveSystem = { system: files, document: document.with({ system: settings }), operation: {} };
    writeHostname(files, hostnameOf(liveSystem.document.manifest));
    configureAutologin(liveSystem);
    if (isEnabled(system, NETWORKD))
      for (const [path, text] of linkFiles(system, settings.network)) files.write(path, text);
    if (!live.rootPassword) return;

    using content = new Content(system);
    generalize(content, document.manifest);
    const hash = await hashOf(live.rootPassword, system, context);
    const shadow = new AccountTable(content.read("/etc/shadow"));
    shadow.rewrite((record) => (record[0] === "root" ? withField(record, SHADOW.password, hash) : record));
    files.write("/etc/shadow", shadow.toBuffer(), { mode: 0o640, owner: statSync(system.resolve("/etc/shadow")) });
  },
};

/** Tells this build's medium from any other. */
export function mediumIdOf(system: Tree): string {
  return required(system.read(LIVE_FILES + MEDIUM_FILE), `${MEDIUM_FILE} of the live system`).trim();
}

function liveFilesOf(system: MountedSystem): MountedSystem {
  return new MountedSystem(system.namespace, system.makeFolder(LIVE_FILES));
}

function buildIn(source: string, files: Tree): void {
  const folder = files.makeFolder(BUILT_IN_FOLDER, 0o700);
  if (statSync(source).isDirectory()) copyTree(source, folder, { followLinks: true });
  else copyFileSync(source, join(folder, extname(source).toLowerCase() === ".xml" ? "install.xml" : "install.yaml"));
}

async function hashOf(
  { text, isHashed }: NonNullable<LiveSettings["rootPassword"]>,
  system: MountedSystem,
  { log, signal }: Operation,
): Promise<string> {
  if (isHashed) return text;
  const args = ["-e", "print crypt(<STDIN>, $ARGV[0])", `$6$${randomBytes(8).toString("hex")}`];
  return (await system.run("perl", args, { log, signal, input: text })).stdout;
}

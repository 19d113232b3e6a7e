import { mkdirSync, readFileSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { MountNamespace } from "../../src/base/namespace.js";
import { MountedSystem } from "../../src/base/sandbox.js";
import { loadManifest } from "../../src/library/manifest.js";
import { save, withLines } from "../manifest/support.js";

/** A system in memory with Debian's first accounts. It borrows the host's programs, read-only. */
export async function bareSystem(files: Record<string, string> = {}) {
  const namespace = await MountNamespace.create();
  onTestFinished(() => namespace[Symbol.asyncDispose]());
  const root = namespace.makeFolder();
  mkdirSync(join(root, "usr"));
  await namespace.mount({ source: "/usr", options: ["ro"] }, join(root, "usr"));
  for (const name of ["bin", "sbin", "lib", "lib64"]) symlinkSync(readlinkSync(`/${name}`), join(root, name));
  const system = new MountedSystem(namespace, root);
  const initial = {
    "/etc/passwd": readFileSync("/usr/share/base-passwd/passwd.master", "utf8"),
    "/etc/group": readFileSync("/usr/share/base-passwd/group.master", "utf8"),
    "/etc/login.defs":
      "UID_MIN 1000\nUID_MAX 60000\nPASS_MAX_DAYS 90\nPASS_MIN_DAYS 0\nPASS_WARN_AGE 7\nUSERGROUPS_ENAB yes\n",
    "/etc/subuid": "",
    "/etc/subgid": "",
    "/root/.profile": "",
    ...files,
  };
  for (const [path, text] of Object.entries(initial)) system.write(path, text);
  const sh = async (script: string) => (await system.run("sh", ["-ec", script])).stdout;
  await sh("pwconv; grpconv");
  return { system, sh };
}

/** What the configure step works from. */
export async function contextFor(system: MountedSystem, settings: object) {
  const document = await loadManifest(save(withLines(`system: ${JSON.stringify(settings)}`)));
  return { system, document, operation: {} };
}

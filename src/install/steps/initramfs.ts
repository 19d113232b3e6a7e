import { isEarlyBootFile, writeEarlyBootFiles } from "../../configure/files.js";
import { configureKeymap } from "../../configure/locale.js";
import type { Checkpoint } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { rootPoolOf } from "../../target/pools.js";
import { configureContext, IN_TARGET, PLAN } from "../keys.js";
import { fileInputs } from "./inputs.js";

const RESUME_SETTING = "/etc/initramfs-tools/conf.d/resume";
const KEYMAP_SETTING = "/etc/initramfs-tools/conf.d/keymap";

export const initramfsStep: Checkpoint = {
  name: "initramfs",
  description: "Building the initramfs",
  estimate: 7,
  cache: "keep",
  reads: IN_TARGET,
  async inputs({ data }): Promise<object> {
    const { document } = data.get(PLAN);
    const files = await fileInputs(document.manifest.system.files.filter(isEarlyBootFile), document);
    return { system: { files, ...(asksPassphrase(document) && { keymap: document.manifest.system.keymap }) } };
  },
  async run(context): Promise<void> {
    const target = await configureContext(context);
    const { system, operation } = target;
    // Left to guess, initramfs-tools would look at the swap of the machine that installs.
    if (!system.exists(RESUME_SETTING)) system.write(RESUME_SETTING, "RESUME=none\n");
    if (asksPassphrase(target.document)) {
      await configureKeymap(target);
      // Debian's hook needs console-setup, which a system with the kernel's own keymap does not have.
      if (system.exists("/bin/setupcon")) system.write(KEYMAP_SETTING, "KEYMAP=y\n");
    }
    writeEarlyBootFiles(target);
    await system.run("update-initramfs", ["-c", "-k", "all"], operation);
  },
};

function asksPassphrase({ manifest }: ManifestDocument): boolean {
  return rootPoolOf(manifest.target)?.encryption !== undefined;
}

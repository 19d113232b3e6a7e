import { isEarlyBootFile, writeEarlyBootFiles } from "../../configure/files.js";
import type { Checkpoint } from "../../engine/index.js";
import { configureContext, IN_TARGET, PLAN } from "../keys.js";
import { fileInputs } from "./inputs.js";

const RESUME_SETTING = "/etc/initramfs-tools/conf.d/resume";

export const initramfsStep: Checkpoint = {
  name: "initramfs",
  description: "Building the initramfs",
  estimate: 7,
  cache: "keep",
  reads: IN_TARGET,
  async inputs({ data }): Promise<object> {
    const { document } = data.get(PLAN);
    return { system: { files: await fileInputs(document.manifest.system.files.filter(isEarlyBootFile), document) } };
  },
  async run(context): Promise<void> {
    const target = await configureContext(context);
    const { system, operation } = target;
    // Left to guess, initramfs-tools would look at the swap of the machine that installs.
    if (!system.exists(RESUME_SETTING)) system.write(RESUME_SETTING, "RESUME=none\n");
    writeEarlyBootFiles(target);
    await system.run("update-initramfs", ["-c", "-k", "all"], operation);
  },
};

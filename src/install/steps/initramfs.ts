import { sourceDate } from "../../base/host.js";
import { findKernel } from "../../be/kernels.js";
import { isEarlyBootFile, writeEarlyBootFiles } from "../../configure/files.js";
import { configureKeymap } from "../../configure/locale.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { featuresOf, isOnLuks } from "../../keys/manifest.js";
import { requireFeatures } from "../../keys/software.js";
import { rootOf } from "../../target/plan.js";
import type { InstallPlan } from "../plan.js";
import { configureContext, fileInputs } from "./configure.js";
import type { InstallStep } from "./step.js";

const RESUME_SETTING = "/etc/initramfs-tools/conf.d/resume";
const KEYMAP_SETTING = "/etc/initramfs-tools/conf.d/keymap";

export const initramfsStep: InstallStep = {
  name: "initramfs",
  description: "Building the initramfs",
  estimate: 7,
  cache: "keep",
  async inputs({ plan }): Promise<object> {
    const { document } = plan;
    const files = await fileInputs(document.manifest.system.files.filter(isEarlyBootFile), document);
    const keymap = asksPassphrase(plan) ? document.manifest.system.keymap : undefined;
    return { system: { files, keymap }, steady: isPublished(document), kept: mayKeepInitramfs(plan) };
  },
  async run(services, context): Promise<void> {
    const target = await configureContext(services, context);
    const { system, document, operation } = target;
    const { plan } = services;
    const root = rootOf(plan.target);
    // A ZFS system that release 0.1.0 built has no crypttab, and can do without.
    const features = featuresOf(root).filter((feature) => feature !== "crypttab" || isOnLuks(root));
    requireFeatures(system, features, (packages) => `Build it with these packages: ${packages}`);
    if (mayKeepInitramfs(plan) && findKernel(system.root)) return;
    // Left to guess, initramfs-tools would look at the swap of the machine that installs.
    if (!system.exists(RESUME_SETTING)) system.write(RESUME_SETTING, "RESUME=none\n");
    if (asksPassphrase(plan)) {
      await configureKeymap(target);
      // Debian's hook needs console-setup, which a system with the kernel's own keymap does not have.
      if (system.exists("/bin/setupcon")) system.write(KEYMAP_SETTING, "KEYMAP=y\n");
    }
    writeEarlyBootFiles(target);
    // With the times of its making in it, each build would have the whole fleet fetch it again.
    const env = isPublished(document) ? { SOURCE_DATE_EPOCH: String(sourceDate() ?? 0) } : {};
    await system.run("update-initramfs", ["-c", "-k", "all"], { ...operation, env, onLine: () => undefined });
  },
};

/** A system that was built elsewhere brings an initramfs, which is right unless this manifest adds to it. */
function mayKeepInitramfs(plan: InstallPlan): boolean {
  const { software, system, checkpoints } = plan.document.manifest;
  const isPlaced = checkpoints.some(({ before, after }) => before === "initramfs" || after === "transfer");
  const isChanged = software.length > 1 || isPlaced || system.files.some(isEarlyBootFile) || asksPassphrase(plan);
  return software[0]?.type !== "deb" && !isChanged;
}

function isPublished({ manifest }: ManifestDocument): boolean {
  return manifest.outputs.includes("repository");
}

function asksPassphrase({ target }: InstallPlan): boolean {
  return rootOf(target).settings.encryption !== undefined;
}

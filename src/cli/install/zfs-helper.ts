import { join } from "node:path";
import { InputError } from "../../base/errors.js";
import { temporaryFolder, writeFileAtomic } from "../../base/files.js";
import { requireRoot } from "../../base/host.js";
import { InstallCache } from "../../install/cache.js";
import { requireHost } from "../../install/host.js";
import { loadManifest } from "../../manifest/load.js";
import { buildStandardHelper } from "../../transfer/deb/zfs-helper.js";
import type { CommandMain } from "../command.js";
import { print } from "../output.js";
import { createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description(
      "Build the guest that does ZFS work on a machine without ZFS. Commands that need it do so by themselves.",
    )
    .argument("[manifest]", "take the Debian release and the mirror from this manifest");
  if (!(await parse(parser, args))) return 0;
  requireRoot("build the helper guest");
  await requireHost(["plan", "debian", "install", "zfs"]);

  using folder = temporaryFolder();
  const standard = join(folder.path, "helper.yaml");
  writeFileAtomic(standard, "name: helper\nsoftware: [{ type: deb }]\n", { sync: false });
  const document = await loadManifest(parser.args[0] ?? standard);
  const index = document.manifest.software.findIndex(({ type }) => type === "deb");
  const software = document.manifest.software[index];
  if (software?.type !== "deb") throw new InputError("usage", "the manifest has no software of type deb");

  const { log, signal } = context;
  const cache = new InstallCache();
  using _hold = await cache.hold(signal);
  using progress = showProgress(context);
  const helper = await buildStandardHelper(software, {
    document,
    path: ["software", index],
    cache: cache.folder,
    requiredPackages: [],
    log,
    signal,
    progress: (percent, message = "") => log.progress(percent, message),
  });
  progress[Symbol.dispose]();
  print(`The helper guest is in ${helper}`);
  return 0;
};

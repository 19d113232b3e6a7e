import { finishInstall } from "../../be/first.js";
import type { Checkpoint } from "../../engine/index.js";
import { formatManifest } from "../../manifest/format.js";
import { withoutSecrets } from "../../manifest/secrets.js";
import { kernelArgumentsOf } from "../inspect.js";
import { IN_TARGET, LOG_FILE, openSite, PLAN, SITE } from "../keys.js";

const RECORDS = "/var/log/gharial";

export const finishStep: Checkpoint = {
  name: "finish",
  description: "Activating the boot environment",
  estimate: 2,
  final: true,
  reads: [...IN_TARGET, LOG_FILE],
  async run(context): Promise<void> {
    const { data, log, signal } = context;
    const { document, image } = data.get(PLAN);
    const { manifest } = document;
    const { disk, pool, system } = await openSite(context);
    await finishInstall(disk, pool, { name: manifest.name, kernelArguments: kernelArgumentsOf(manifest), log, signal });

    system.write(`${RECORDS}/manifest.yaml`, formatManifest(withoutSecrets(manifest)), { mode: 0o600 });
    log.info("the system is installed");
    data.get(LOG_FILE).copyTo(system.resolve(`${RECORDS}/install.log`));
    await pool.commit({ files: true });
    await data.get(SITE).close();
    signal.throwIfAborted();
    image.publish();
  },
};

// The part of /usr/lib/gharial/early-init that needs more than a shell. The two share the paths below.
import { mountArguments } from "../../base/namespace.js";
import { run } from "../../base/run.js";
import { Tree } from "../../base/tree.js";
import type { System } from "../../be/system.js";
import { mountPlanned } from "../../storage/layout.js";
import { RUN_FOLDER, SCRATCH } from "../paths.js";
import { bootedOnTrial } from "../trial/confirm.js";
import { holdServices } from "../trial/trial.js";
import { firstBoot } from "./first-boot.js";

/** Says that a restart leads to the old system. */
const FALLBACK_READY = `${RUN_FOLDER}/fallback-ready`;
/** If something is mounted here, it is the root to boot. It cannot lie in `/run`, which moves into it. */
const NEXT_ROOT = `${SCRATCH}/root`;

export async function prepareBoot(system: System): Promise<void> {
  const { pool, log } = system;
  const booted = new Tree("/");
  const isTrial = bootedOnTrial();
  const successor = await firstBoot(system, { isTrial, onFallbackReady: () => booted.write(FALLBACK_READY, "") });
  if (successor) {
    const mounts = await pool.planMounts(successor.dataset, { lasting: true });
    await mountPlanned(mounts, booted.makeFolder(NEXT_ROOT), (spec, at) =>
      run("mount", mountArguments(spec, at), { log }),
    );
  }
  if (isTrial) holdServices(successor ? NEXT_ROOT : "/");
}

import { GharialError } from "../base/errors.js";
import { wholeDisk } from "../block/stack.js";
import { exclusively } from "../be/change.js";
import { publish } from "../be/menu.js";
import type { System } from "../be/system.js";

export interface MirrorStatus {
  readonly state: "healthy" | "degraded" | "needs repair";
  /** `disk` is `null` for one that is missing. */
  readonly members: readonly { readonly disk: string | null; readonly errors: number }[];
}

/** `null`, if the system is on one disk. */
export async function readMirror({ pool, boot }: System): Promise<MirrorStatus | null> {
  const health = await pool.health();
  if (health.members.length < 2) return null;
  const members = health.members.map(({ device, errors }) => ({
    disk: device === undefined ? null : wholeDisk(device),
    errors,
  }));
  if (members.some(({ disk }) => disk === null)) return { state: "degraded", members };
  return { state: health.needsRepair || !boot.isAlike() ? "needs repair" : "healthy", members };
}

/** Makes both disks alike again. The long part holds off no other command. */
export async function repairMirror(system: System): Promise<void> {
  const { pool, log, signal } = system;
  const mirror = await readMirror(system);
  if (!mirror) throw new GharialError("not-a-mirror", `the pool ${pool.name} is on one disk`);
  if (mirror.state === "degraded") {
    throw new GharialError("degraded", "a disk of the mirror is missing", {
      hint: "`gharial mirror replace DISK` puts another in its place.",
    });
  }
  const alignBootPool = (): Promise<void> => {
    system.boot.initialize();
    return publish(system);
  };
  await exclusively(system, alignBootPool, { wait: true });
  await pool.repair({ log, signal });
}

/** Run at each boot of a mirror, so that a disk that was away catches up without anyone's asking. */
export async function repairIfNeeded(system: System): Promise<void> {
  if ((await readMirror(system))?.state === "needs repair") await repairMirror(system);
}

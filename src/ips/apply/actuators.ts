import * as z from "zod/mini";
import { describeError, GharialError } from "../../base/errors.js";
import { removeFile, writeFileAtomic } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { type Run, run as runHere } from "../../base/run.js";
import { unique } from "../collections.js";
import { actionOf, type Change } from "../plan/plan.js";
import { recordFormat } from "../records.js";
import { ACTUATORS_OWED } from "./journal.js";

const UNIT = /^\w[\w:@.*-]*$/;
const UNIT_FOLDER = /^(etc|lib|usr\/lib)\/systemd\/system\//;
const MANIFEST_IMPORT = "manifest-import.service";

export interface ActuatorOptions extends Operation {
  /** Waits for services to restart: at most so many seconds, which may be `Infinity`. */
  readonly actuatorSeconds?: number | undefined;
  readonly run?: Run;
  /** In place of `ACTUATORS_OWED`. */
  readonly note?: string;
}

const UNITS = z.array(z.string());
const ACTUATORS = z.object({
  /** Stopped for the time of the change. */
  suspend: UNITS,
  /** Stopped and disabled, since they are being removed. */
  disable: UNITS,
  restart: UNITS,
  refresh: UNITS,
  reloadsUnits: z.boolean(),
});
const OWED_FORMAT = recordFormat("the note of services to restart", ACTUATORS);

/** What a change asks of the running system's services, as systemd units. */
export type Actuators = z.infer<typeof ACTUATORS>;

export function actuatorsOf(changes: readonly Change[]): Actuators {
  const units = (attribute: string, among: readonly Change[]): string[] => {
    const actions = among.map(actionOf);
    return unique(actions.flatMap((action) => action.all(attribute)).flatMap((fmri) => unitFor(fmri) ?? []));
  };
  const restart = units("restart_fmri", changes);
  const touchesUnits = changes.map(actionOf).some((action) => action.hasPath && UNIT_FOLDER.test(action.key));
  const replaced = changes.filter(({ before, after }) => before && after);
  const removed = changes.filter(({ after }) => !after);
  return {
    suspend: units("suspend_fmri", replaced),
    disable: units("disable_fmri", removed),
    restart: restart.filter((unit) => unit !== MANIFEST_IMPORT),
    refresh: units("refresh_fmri", changes),
    reloadsUnits: touchesUnits || restart.includes(MANIFEST_IMPORT),
  };
}

/** `svc:/network/ssh:default` is `ssh.service`, and `svc:/x/getty:tty1` is `getty@tty1.service`. A unit's name is itself. */
function unitFor(fmri: string): string | undefined {
  const [, service, instance = "default"] = /^(?:svc:)?\/?(?:[^:]*\/)?([^/:]+)(?::(.+))?$/.exec(fmri) ?? [];
  if (service === undefined) return undefined;
  const isUnit = /\.(service|socket|timer|target|path|mount)$/.test(service);
  const unit = isUnit ? service : `${service}${instance === "default" ? "" : `@${instance}`}.service`;
  return UNIT.test(unit) ? unit : undefined;
}

/** Stops what must not run during `change`, and afterwards restarts what it affects. A service's failure is a warning. */
export async function withActuators(
  actuators: Actuators,
  change: () => Promise<void>,
  options: ActuatorOptions,
): Promise<void> {
  const { run = runHere, note = ACTUATORS_OWED } = options;
  const running: string[] = [];
  for (const unit of actuators.suspend) {
    if ((await run("systemctl", ["is-active", "--", unit], { accept: "any" })).status === 0) running.push(unit);
  }
  const owed = { ...actuators, suspend: running };
  writeFileAtomic(note, OWED_FORMAT.stringify(owed), { sync: false });
  await systemctl(["disable", "--now"], owed.disable, options);
  await systemctl(["stop"], running, options);
  try {
    await change();
  } catch (error) {
    await restore({ ...owed, restart: [], refresh: [], reloadsUnits: false }, options);
    throw error;
  }
  await restore(owed, options);
}

/** Starts and restarts the services that a killed change did not get to. The caller holds the image's lock. */
export async function finishActuators(options: ActuatorOptions): Promise<void> {
  const owed = OWED_FORMAT.read(options.note ?? ACTUATORS_OWED);
  if (owed) await restore(owed, options);
}

async function restore(
  { suspend, restart, refresh, reloadsUnits }: Actuators,
  options: ActuatorOptions,
): Promise<void> {
  const { actuatorSeconds, note = ACTUATORS_OWED } = options;
  if (reloadsUnits) await systemctl(["daemon-reload"], undefined, options);
  await systemctl(["start"], suspend, options);
  const waiting = actuatorSeconds === undefined ? ["--no-block"] : [];
  const deadline = Number.isFinite(actuatorSeconds) ? AbortSignal.timeout(1000 * (actuatorSeconds ?? 0)) : undefined;
  try {
    await systemctl(["try-reload-or-restart", ...waiting], refresh, options, deadline);
    await systemctl(["try-restart", ...waiting], restart, options, deadline);
  } finally {
    removeFile(note);
  }
}

/** An empty list of units means that there is nothing to do. */
async function systemctl(
  words: readonly string[],
  units: readonly string[] | undefined,
  { log, run = runHere }: ActuatorOptions,
  deadline?: AbortSignal,
): Promise<void> {
  if (units?.length === 0) return;
  await run("systemctl", [...words, "--", ...(units ?? [])], { log, signal: deadline }).catch((error: unknown) => {
    if (deadline?.aborted) {
      throw new GharialError("actuator-timeout", "the change is made, but services are still restarting");
    }
    log?.warning(describeError(error));
  });
}

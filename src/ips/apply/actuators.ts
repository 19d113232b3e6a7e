import { describeError, GharialError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { type Run, run as runHere } from "../../base/run.js";
import { unique } from "../collections.js";
import type { Change } from "../plan/plan.js";

const UNIT = /^\w[\w:@.*-]*$/;
const UNIT_FOLDER = /^(etc|lib|usr\/lib)\/systemd\/system\//;
const MANIFEST_IMPORT = "manifest-import.service";

export interface ActuatorOptions extends Operation {
  /** Waits for services to restart: at most so many seconds, which may be `Infinity`. */
  readonly actuatorSeconds?: number | undefined;
  readonly run?: Run;
}

/** What a change asks of the running system's services, as systemd units. */
export interface Actuators {
  /** Stopped for the time of the change. */
  readonly suspend: readonly string[];
  /** Stopped and disabled, since they are being removed. */
  readonly disable: readonly string[];
  readonly restart: readonly string[];
  readonly refresh: readonly string[];
  readonly reloadsUnits: boolean;
}

export function actuatorsOf(changes: readonly Change[]): Actuators {
  const units = (attribute: string, among: readonly Change[]): string[] => {
    const actions = among.flatMap(({ before, after }) => (after ?? before)?.action ?? []);
    return unique(actions.flatMap((action) => action.all(attribute)).flatMap((fmri) => unitFor(fmri) ?? []));
  };
  const restart = units("restart_fmri", changes);
  const touchesUnits = changes.some(({ before, after }) =>
    UNIT_FOLDER.test((after ?? before)?.action.get("path") ?? ""),
  );
  return {
    suspend: units(
      "suspend_fmri",
      changes.filter(({ before, after }) => before && after),
    ),
    disable: units(
      "disable_fmri",
      changes.filter(({ after }) => !after),
    ),
    restart: restart.filter((unit) => unit !== MANIFEST_IMPORT),
    refresh: units("refresh_fmri", changes),
    reloadsUnits: touchesUnits || restart.includes(MANIFEST_IMPORT),
  };
}

/** `svc:/network/ssh:default` is `ssh.service`, and `svc:/x/getty:tty1` is `getty@tty1.service`. A unit's name is itself. */
export function unitFor(fmri: string): string | undefined {
  const [, service, instance = "default"] = /^(?:svc:)?\/?(?:[^:]*\/)?([^/:]+)(?::(.+))?$/.exec(fmri) ?? [];
  if (service === undefined) return undefined;
  const isUnit = /\.(service|socket|timer|target|path|mount)$/.test(service);
  const unit = isUnit ? service : `${service}${instance === "default" ? "" : `@${instance}`}.service`;
  return UNIT.test(unit) ? unit : undefined;
}

/** Stops what must not run during `change`, and afterwards restarts what it affects. A service's failure is a warning. */
export async function withActuators(
  { suspend, disable, restart, refresh, reloadsUnits }: Actuators,
  change: () => Promise<void>,
  { log, actuatorSeconds, run = runHere }: ActuatorOptions,
): Promise<void> {
  const systemctl = async (
    words: readonly string[],
    units?: readonly string[],
    signal?: AbortSignal,
  ): Promise<void> => {
    if (units?.length === 0) return;
    await run("systemctl", [...words, "--", ...(units ?? [])], { log, signal }).catch((error: unknown) => {
      if (signal?.aborted)
        throw new GharialError("actuator-timeout", "the change is made, but services are still restarting");
      log?.warning(describeError(error));
    });
  };
  const running: string[] = [];
  for (const unit of suspend) {
    if ((await run("systemctl", ["is-active", "--", unit], { accept: "any" })).status === 0) running.push(unit);
  }
  await systemctl(["disable", "--now"], disable);
  await systemctl(["stop"], running);
  try {
    await change();
    if (reloadsUnits) await systemctl(["daemon-reload"]);
  } finally {
    await systemctl(["start"], running);
  }
  const waiting = actuatorSeconds === undefined ? ["--no-block"] : [];
  const deadline = Number.isFinite(actuatorSeconds) ? AbortSignal.timeout(1000 * (actuatorSeconds ?? 0)) : undefined;
  await systemctl(["try-reload-or-restart", ...waiting], refresh, deadline);
  await systemctl(["try-restart", ...waiting], restart, deadline);
}

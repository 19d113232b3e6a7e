import type { ConfigureContext } from "../configure/context.js";
import { type CheckpointContext, Key, type LogFiles } from "../engine/index.js";
import type { Transfer } from "../transfer/transfer.js";
import type { InstallPlan } from "./plan.js";
import type { OpenSite, Site, TargetFacts } from "./site.js";

export const PLAN = Key.volatile<InstallPlan>("plan");
export const SITE = Key.volatile<Site>("site");
/** A dry run has none. */
export const LOGS = Key.volatile<LogFiles | undefined>("logs");
/** The transfers whose downloads this process has seen to. */
export const DOWNLOADED = Key.volatile<Set<Transfer>>("downloaded");
/** What scripts on the host get in their environment, beside what describes the step. */
export const HOST_VARIABLES = Key.volatile<Readonly<Record<string, string>>>("host-variables");
export const TARGET = Key.persistent<TargetFacts>("installation");

/** What a step that works in the target reads. */
export const IN_TARGET = [PLAN, SITE, TARGET];

export function openSite({ data, log, signal }: CheckpointContext<unknown>): Promise<OpenSite> {
  return data.get(SITE).open(data.get(TARGET), { log, signal });
}

export async function configureContext(context: CheckpointContext): Promise<ConfigureContext> {
  const { data, log, signal } = context;
  const { system } = await openSite(context);
  return { system, document: data.get(PLAN).document, operation: { log, signal } };
}

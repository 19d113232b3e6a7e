// Zones lie above the installer, so its caller passes in what installs them.
import type { Operation } from "../base/log.js";
import type { Tree } from "../base/tree.js";
import { decodeEnvironmentFacts } from "../be/facts.js";
import { datasetOf } from "../be/names.js";
import type { Checkpoint } from "../engine/checkpoint.js";
import { sha256 } from "../base/hash.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Pool } from "../storage/pool.js";
import type { Transfer, TransferContext } from "../transfer/transfer.js";
import { IN_TARGET, openSite, PLAN, TARGET } from "./keys.js";

export interface ZoneSite {
  /** Where to write, and the pool that this ends up in. They differ if the first is a stage. */
  readonly pool: Pool;
  readonly finalPool: Pool;
  /** The uuid of the host's boot environment, and its files. */
  readonly parent: string;
  readonly system: Tree;
}

export interface PlannedZones {
  /** Of all the zones, for their sizes. */
  readonly transfers: readonly Transfer[];
  /** All that decides the result, as plain data. */
  readonly inputs: unknown;
  install(site: ZoneSite, context: TransferContext): Promise<void>;
}

/**
 * Plans a manifest's zones, given the host's transfers.
 * @opaque Programs only pass `planZones` on.
 */
export type ZoneInstaller = (
  document: ManifestDocument,
  options: Operation & { readonly cache: string; readonly transfers: readonly Transfer[] },
) => Promise<PlannedZones>;

export function zonesStep(zones?: PlannedZones): Checkpoint {
  return {
    name: "zones",
    description: "Installing zones",
    estimate: zones?.transfers.reduce((sum, { estimate }) => sum + estimate, 1),
    reads: IN_TARGET,
    inputs: ({ data }) => ({ zones: sha256(JSON.stringify(data.get(PLAN).zones?.inputs ?? null)) }),
    async run(context): Promise<void> {
      const { data, log, signal, progress } = context;
      const { pool, workPool, system } = await openSite(context);
      const { facts = {} } =
        (await pool.list()).datasets.find(({ name }) => name === datasetOf(data.get(TARGET).environment)) ?? {};
      const parent = decodeEnvironmentFacts(facts)?.uuid ?? "";
      await data
        .get(PLAN)
        .zones?.install({ pool: workPool, finalPool: pool, parent, system }, { log, signal, progress });
    },
  };
}

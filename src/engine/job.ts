import type { Logger } from "../base/log.js";
import type { StepCache } from "./cache/store.js";
import type { ErrorService } from "./errors.js";
import type { History } from "./history.js";
import type { Workspace, WorkspaceContext } from "./workspace.js";

export interface EngineOptions {
  /** The job's name. A run refuses to resume the work of another name. */
  readonly name?: string;
  readonly log?: Logger;
  readonly errors?: ErrorService;
  /** Where the data cache is saved after each step. Without it, only this process can resume. */
  readonly stateFolder?: string;
  /** Without it, going back restores the data cache alone. */
  readonly workspace?: Workspace;
  readonly stepCache?: StepCache;
  /** Ends the message of a failed run: how the user can resume it. */
  readonly resumeHint?: string;
}

/** What the parts of the engine share during one operation. */
export interface Job extends WorkspaceContext, Pick<EngineOptions, "workspace" | "stepCache" | "resumeHint"> {
  readonly name: string;
  readonly errors: ErrorService;
  readonly history: History;
}

import type { Logger } from "../base/log.js";
import type { StepCache } from "./cache/store.js";
import type { DataCache } from "./data/cache.js";
import type { ErrorService } from "./errors.js";
import type { History } from "./history.js";
import type { Workspace, WorkspaceContext } from "./workspace.js";

/** What the parts of the engine share during one operation. */
export interface Job extends WorkspaceContext {
  readonly name: string;
  readonly data: DataCache;
  readonly log: Logger;
  readonly errors: ErrorService;
  readonly history: History;
  readonly workspace?: Workspace;
  readonly stepCache?: StepCache;
  /** What to do after a failure. */
  readonly resumeHint?: string;
}

export type {
  CommitOptions,
  ExecOptions,
  Inspection,
  RollbackOptions,
  SystemOptions,
  UpdateOptions,
  UpdateResult,
  UpdateTransaction,
  WorkOptions,
  ZoneChange,
} from "../update/api.js";
export type { Stage, UpdateEvent, UpdateListener } from "../update/events.js";
export type { ChangedFile } from "../update/inspect.js";
export type { PathKind } from "../update/kinds/explain.js";
export type { Kind } from "../update/kinds/rules.js";
export { classifyPaths, prepareRollback, prepareUpdate, updateStatus } from "../update/open.js";
export type { CheckName } from "../update/settings.js";
export type { Status } from "../update/status.js";
export type { KeptData, Trial } from "../update/trial/report.js";
export type { Workspace } from "../update/workspace.js";

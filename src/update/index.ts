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
} from "./api.js";
export type { Stage, UpdateEvent, UpdateListener } from "./events.js";
export type { ChangedFile } from "./inspect.js";
export type { PathKind } from "./kinds/explain.js";
export type { Kind } from "./kinds/rules.js";
export { classifyPaths, prepareRollback, prepareUpdate, updateStatus } from "./open.js";
export type { CheckName } from "./settings.js";
export type { Status } from "./status.js";
export type { KeptData, Trial } from "./trial/report.js";
export type { Workspace } from "./workspace.js";

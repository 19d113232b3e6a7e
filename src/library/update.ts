export type {
  ChangedFile,
  CommitOptions,
  ExecOptions,
  Inspection,
  Kind,
  RollbackOptions,
  Stage,
  SystemOptions,
  UpdateEvent,
  UpdateListener,
  UpdateOptions,
  UpdateResult,
  UpdateTransaction,
  WorkOptions,
  ZoneChange,
} from "../update/api.js";
export type { PathKind } from "../update/kinds/explain.js";
export { classifyPaths, prepareRollback, prepareUpdate, updateStatus } from "../update/open.js";
export type { CheckName } from "../update/settings.js";
export type { KeptData, Status, Trial } from "../update/status.js";
export type { Workspace } from "../update/workspace.js";

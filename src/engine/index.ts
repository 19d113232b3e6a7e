export { GharialError, InputError, InterruptedError } from "../base/errors.js";
export { Logger, type LogHandler, type LogLevel, type LogRecord, type ProgressRecord } from "../base/log.js";
export { type CachedStep, type PruneOptions, StepCache } from "./cache/store.js";
export type {
  CachePolicy,
  Checkpoint,
  CheckpointContext,
  CheckpointData,
  InputContext,
  InputData,
} from "./checkpoint.js";
export { loadCheckpoint } from "./custom/module.js";
export { expandValue, pathsIn, runScript, type ScriptOptions } from "./custom/script.js";
export { DataCache, type DataSnapshot, type ImportOptions } from "./data/cache.js";
export { exportManifest, type ManifestClass, type ManifestElement, ManifestSection } from "./data/classes.js";
export {
  type DataClass,
  DataObject,
  DataValue,
  type DeepSearch,
  Key,
  type ManifestPart,
  type Position,
  type Search,
} from "./data/object.js";
export { PathError, pathOf } from "./data/path.js";
export { digestPath } from "./digest.js";
export { Engine, type RunOptions, type RunResult, type StepStatus } from "./engine.js";
export {
  type ErrorEntry,
  type ErrorFilter,
  type ErrorKind,
  type ErrorReport,
  ErrorService,
  StepError,
} from "./errors.js";
export type { StepOutcome } from "./execution.js";
export type { EngineOptions } from "./job.js";
export { detailedFormat, jsonFormat, type LogFormat, simpleFormat } from "./log/format.js";
export {
  FileHandler,
  type FileHandlerOptions,
  LogFiles,
  type LogFilesOptions,
  StreamHandler,
  type StreamHandlerOptions,
} from "./log/local.js";
export {
  HttpHandler,
  type HttpHandlerOptions,
  ProgressSocketHandler,
  type ProgressSocketOptions,
} from "./log/remote.js";
export type { RegisterOptions } from "./steps.js";
export { FolderWorkspace, type Workspace, type WorkspaceContext, type WorkspaceTrees } from "./workspace.js";

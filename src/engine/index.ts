export { GharialError, InputError, InterruptedError } from "../base/errors.js";
export { type LogHandler, Logger, type LogLevel, type LogRecord, type ProgressRecord } from "../base/log.js";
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
export { expandValue, pathsIn } from "./custom/references.js";
export { runScript, type ScriptOptions } from "./custom/script.js";
export { DataCache, type DataSnapshot, type ImportOptions } from "./data/cache.js";
export type { ManifestClass, ManifestElement } from "./data/classes.js";
export { DataValue, Key } from "./data/key.js";
export { exportManifest, ManifestSection } from "./data/manifest.js";
export {
  type DataClass,
  DataObject,
  type DeepSearch,
  type ManifestPart,
  type Position,
  type Search,
} from "./data/object.js";
export { PathError } from "./data/path.js";
export { pathOf } from "./data/query.js";
export { digestPath } from "./digest.js";
export { Engine, type EngineOptions, type RunOptions, type RunResult, type StepStatus } from "./engine.js";
export {
  type ErrorEntry,
  type ErrorFilter,
  type ErrorKind,
  type ErrorReport,
  ErrorService,
  StepError,
} from "./errors.js";
export type { StepOutcome } from "./execution.js";
export { FolderWorkspace } from "./folder-workspace.js";
export { FileHandler, type FileHandlerOptions } from "./log/file.js";
export { LogFiles, type LogFilesOptions } from "./log/files.js";
export { detailedFormat, jsonFormat, type LogFormat, simpleFormat } from "./log/format.js";
export { HttpHandler, type HttpHandlerOptions } from "./log/http.js";
export { ProgressSocketHandler, type ProgressSocketOptions } from "./log/socket.js";
export { StreamHandler, type StreamHandlerOptions } from "./log/stream.js";
export type { RegisterOptions } from "./steps.js";
export type { Workspace, WorkspaceContext, WorkspaceTrees } from "./workspace.js";

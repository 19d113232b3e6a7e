export type { CachePolicy, Checkpoint, CheckpointContext, CheckpointData, InputContext } from "./checkpoint.js";
export { DataCache } from "./data/cache.js";
export { Key } from "./data/key.js";
export { DataObject } from "./data/object.js";
export { Engine, type EngineOptions, type RegisterOptions, type RunOptions } from "./engine.js";
export { FileHandler } from "./log/file.js";
export { detailedFormat, jsonFormat, type LogFormat, simpleFormat } from "./log/format.js";

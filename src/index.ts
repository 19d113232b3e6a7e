export { GharialError, InputError, InputErrors, InterruptedError, type Place } from "./base/errors.js";
export { type LogHandler, Logger, type LogLevel, type LogRecord, type ProgressRecord } from "./base/log.js";
export * as be from "./be/index.js";
export * as construct from "./construct/index.js";
export * as engine from "./engine/index.js";
export * as install from "./install/index.js";
export * as ips from "./ips/index.js";
export * as manifest from "./manifest/index.js";
export * as zone from "./zone/index.js";

export { GharialError, InputError, InputErrors, InterruptedError, type Place } from "./base/errors.js";
export { type LogHandler, Logger, type LogLevel, type LogRecord, type ProgressRecord } from "./base/log.js";

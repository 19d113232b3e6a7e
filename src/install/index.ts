export { type CacheItem, InstallCache } from "./cache.js";
export type { ModuleContext } from "./custom/module-step.js";
export { examineHost, type Finding, type Job } from "./host.js";
export { inspectForInstall } from "./inspect.js";
export { type InstallOptions, type InstallResult, install, listSteps } from "./install.js";
export type { PlanSummary } from "./summary.js";
export { type DiscoverOptions, discover } from "../target/discovery/discover.js";
export type { DiscoveredDisk, DiscoveredPartition, DiscoveredPool, Discovery } from "../target/discovery/model.js";

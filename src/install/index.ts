export { examineHost, type Finding, type Job } from "./host.js";
export { inspectForInstall } from "./inspect.js";
export { type InstallOptions, install } from "./install.js";
export type { PlanSummary } from "./summary.js";

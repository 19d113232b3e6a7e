export type { ZoneCloneOptions } from "./clone.js";
export type { Resource, ZoneConfig } from "./config/model.js";
export { type ZoneBootEnvironment, ZoneEnvironments } from "./environments.js";
export type { HostOptions, ZoneState } from "./host.js";
export type { ZoneInstallOptions } from "./install.js";
export type { AttachOptions } from "./migrate.js";
export type { Verdict } from "./verify.js";
export { planZones } from "./with-host.js";
export { type Zone, Zones } from "./zones.js";

export type { Firmware } from "../boot/loader.js";
export type { PassphraseSource } from "../storage/pool.js";
export type { EntryChange } from "./alter.js";
export type { CreateOptions, NewEnvironmentOptions } from "./create.js";
export type { BootEnvironment, DatasetInfo, SnapshotInfo } from "./describe.js";
export type { DestroyOptions } from "./destroy.js";
export type { Difference, FileChange } from "./diff.js";
export type { ExecOptions } from "./enter.js";
export {
  BootEnvironments,
  type BootMenu,
  type BootMenuEntry,
  type ListOptions,
  type OpenOptions,
} from "./environments.js";
export type { Policy } from "./facts.js";
export type { MountOptions, UnmountOptions } from "./mount.js";
export { checkName, isAutomaticSnapshotName, isValidName } from "./names.js";
export type { PackageChange } from "./packages.js";
export type { Expected, Precondition } from "./precondition.js";
export { runsBootEnvironment } from "./system.js";

export type { Firmware } from "../boot/loader.js";
export type { PassphraseSource } from "../block/passphrase.js";
export type { EntryChange } from "../be/loader.js";
export type { CreateOptions, NewEnvironmentOptions } from "../be/create.js";
export type { BootEnvironment, DatasetInfo, SnapshotInfo } from "../be/describe.js";
export type { Difference, FileChange } from "../be/diff.js";
export type { ExecOptions } from "../be/enter.js";
export {
  BootEnvironments,
  type BootMenu,
  type BootMenuEntry,
  type OpenOptions,
} from "../be/environments.js";
export type { Policy } from "../be/facts.js";
export type { MountOptions, UnmountOptions } from "../be/mount.js";
export { checkName, isAutomaticSnapshotName, isValidName } from "../be/names.js";
export type { DestroyOptions, ListOptions } from "../be/operations.js";
export type { Expected, Precondition } from "../be/owner.js";
export type { PackageChange } from "../be/packages.js";
export { runsBootEnvironment } from "../storage/backends.js";
export { Keys, type KeysOptions } from "../keys/keys.js";
export { changeVolumeKey } from "../keys/volume-key.js";
export type { Binding, TangServer, Way } from "../keys/ways.js";

export { type Depot, type DepotOptions, startDepot } from "./depot/server.js";
export { Action, type ActionType } from "./formats/action.js";
export type { CatalogPackage } from "./formats/catalog.js";
export {
  type Fmri,
  formatFmri,
  manifestPath,
  manifestUrlPath,
  type PackageId,
  parseFmri,
  parsePackageId,
} from "./formats/fmri.js";
export { formatManifest, type PlacedAction, parseManifest, readManifestFile } from "./formats/manifest.js";
export { parseAction } from "./formats/parse-action.js";
export { Pattern } from "./formats/pattern.js";
export { Version } from "./formats/version.js";
export { avoid, freeze, setProperties, setPublishers, unavoid, unfreeze, unsetPublishers } from "./image/administer.js";
export type { BootEnvironments } from "./image/boot-environments.js";
export type { ImageConfig, PropertyEdit, Publisher } from "./image/config.js";
export { type CreateOptions, createImage } from "./image/create.js";
export { Image, type InstalledPackage } from "./image/image.js";
export { type ChangeOptions, type ChangeResult, changeImage } from "./image/operate.js";
export type { PublisherEdit } from "./image/publishers.js";
export { refreshImage } from "./image/refresh.js";
export { type Finding, verifyPackages } from "./image/verify.js";
export type { PackageChange, Plan, Request } from "./plan/plan.js";
export { type Destination, openDestination } from "./publish/destination.js";
export { type PublishOptions, publishPackage } from "./publish/send.js";
export { Signer, type SignerFiles } from "./publish/sign.js";
export { checkRepository, type Fault } from "./repository/check.js";
export { exportStatic } from "./repository/export-static.js";
export { Repository } from "./repository/repository.js";
export { fetchPackages } from "./transport/remote-catalog.js";
export { type ConnectionOptions, openSource, type Source } from "./transport/source.js";

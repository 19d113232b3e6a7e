export { type Depot, type DepotOptions, startDepot } from "../ips/depot/server.js";
export { Action, type ActionType, parseAction } from "../ips/formats/action.js";
export type { CatalogPackage } from "../ips/formats/catalog.js";
export {
  type Fmri,
  formatFmri,
  manifestPath,
  manifestUrlPath,
  type PackageId,
  parseFmri,
  parsePackageId,
} from "../ips/formats/fmri.js";
export { formatManifest, type PlacedAction, parseManifest, readManifestFile } from "../ips/formats/manifest.js";
export { Pattern } from "../ips/formats/pattern.js";
export { Version } from "../ips/formats/version.js";
export {
  avoid,
  freeze,
  setProperties,
  setPublishers,
  unavoid,
  unfreeze,
  unsetPublishers,
} from "../ips/image/administer.js";
export type { BootEnvironments, ChangeResult } from "../ips/image/boot-environments.js";
export type { ImageConfig, PropertyEdit, Publisher } from "../ips/image/config.js";
export { type CreateOptions, createImage } from "../ips/image/create.js";
export { Image, type InstalledPackage } from "../ips/image/image.js";
export { type ChangeOptions, changeImage } from "../ips/image/operate.js";
export type { PublisherEdit } from "../ips/image/publishers.js";
export { refreshImage } from "../ips/image/refresh.js";
export { type Finding, verifyPackages } from "../ips/image/verify.js";
export type { PackageChange, Plan, Request } from "../ips/plan/plan.js";
export { openDestination } from "../ips/publish/destination.js";
export type { Destination } from "../ips/publish/publication.js";
export { type PublishOptions, publishPackage } from "../ips/publish/send.js";
export { Signer, type SignerFiles } from "../ips/publish/sign.js";
export { checkRepository, type Fault } from "../ips/repository/check.js";
export { exportStatic } from "../ips/repository/export-static.js";
export { Repository } from "../ips/repository/repository.js";
export { openSource } from "../ips/transport/location.js";
export { fetchPackages } from "../ips/transport/remote-catalog.js";
export type { ConnectionOptions, Source } from "../ips/transport/source.js";

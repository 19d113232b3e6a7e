export { type Choice, Chooser, type Reason } from "./choose.js";
export { type Criteria, parseCriteria } from "./criteria.js";
export { readCriteriaFile } from "./criteria-file.js";
export {
  contentOf,
  createEntries,
  deleteEntries,
  type EntryAddress,
  type NewEntry,
  setCriteria,
  updateEntries,
} from "./entries.js";
export type { Facts } from "./facts.js";
export type { Catalog, Client, Entry, Service } from "./model.js";
export { type ClientStatus, Progress } from "./progress.js";
export { type ServeOptions, serve } from "./server/serve.js";
export {
  type ClientOptions,
  createClient,
  createService,
  deleteClient,
  deleteService,
  enableService,
  renameService,
  type ServiceOptions,
  setService,
} from "./services.js";
export { startWeb, type WebOptions } from "./server/web.js";
export { Store } from "./store.js";

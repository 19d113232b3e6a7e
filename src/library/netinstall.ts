export { type Choice, Chooser, type Reason } from "../netinstall/choose.js";
export { type Criteria, parseCriteria } from "../netinstall/criteria.js";
export { readCriteriaFile } from "../netinstall/criteria-file.js";
export {
  contentOf,
  createEntries,
  deleteEntries,
  type EntryAddress,
  type NewEntry,
  setCriteria,
  updateEntries,
} from "../netinstall/entries.js";
export type { Facts } from "../netinstall/facts.js";
export type { Catalog, Client, Entry, Service } from "../netinstall/model.js";
export { type ClientStatus, Progress } from "../netinstall/progress.js";
export { type ServeOptions, serve } from "../netinstall/server/serve.js";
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
} from "../netinstall/services.js";
export { startWeb, type WebOptions } from "../netinstall/server/web.js";
export { Store } from "../netinstall/store.js";

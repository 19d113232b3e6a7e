import * as check from "./pkgrepo/check.js";
import * as edit from "./pkgrepo/edit.js";
import * as properties from "./pkgrepo/properties.js";
import * as query from "./pkgrepo/query.js";
import { suite } from "./program.js";
import { REPOSITORY } from "./repository-options.js";

export const main = suite({
  summary: "Makes and looks after package repositories.",
  options: REPOSITORY,
  subcommands: {
    create: edit.create,
    "add-publisher": edit.addPublishers,
    "remove-publisher": edit.removePublishers,
    set: properties.set,
    get: properties.get,
    info: query.info,
    list: query.list,
    contents: query.contents,
    diff: query.diff,
    remove: edit.remove,
    refresh: edit.refresh,
    rebuild: edit.rebuild,
    verify: check.verify,
    fix: check.fix,
    "export-static": edit.exportFiles,
  },
});

import * as changes from "./pkg/changes.js";
import { contents } from "./pkg/contents.js";
import { history, purge } from "./pkg/history.js";
import { info } from "./pkg/info.js";
import * as linked from "./pkg/linked.js";
import { list } from "./pkg/list.js";
import { mediator } from "./pkg/mediator.js";
import * as publishers from "./pkg/publisher.js";
import { rebuild, search } from "./pkg/search.js";
import * as settings from "./pkg/settings.js";
import { facet, variant } from "./pkg/tags.js";
import { verify } from "./pkg/verify.js";
import { suite } from "./program.js";

export const main = suite({
  summary: "Installs, updates and queries the packages of an image.",
  options: { "-R DIR": "The image; by default PKG_IMAGE, or the one that holds the working folder" },
  subcommands: {
    install: changes.install,
    "exact-install": changes.exactInstall,
    uninstall: changes.uninstall,
    update: changes.update,
    "image-update": { ...changes.update, summary: "The older name of update" },
    "change-variant": changes.changeVariant,
    "change-facet": changes.changeFacet,
    "set-mediator": changes.setMediator,
    "unset-mediator": changes.unsetMediator,
    fix: changes.fix,
    revert: changes.revert,
    dehydrate: changes.dehydrate,
    rehydrate: changes.rehydrate,
    "list-linked": linked.list,
    "audit-linked": linked.audit,
    "sync-linked": linked.sync,
    "attach-linked": linked.attach,
    "detach-linked": linked.detach,
    list,
    info,
    contents,
    search,
    verify,
    variant,
    facet,
    mediator,
    history,
    "purge-history": purge,
    "rebuild-index": rebuild,
    "image-create": publishers.imageCreate,
    "update-format": changes.updateFormat,
    refresh: publishers.refresh,
    publisher: publishers.publisher,
    "set-publisher": publishers.setPublisher,
    "unset-publisher": publishers.unsetPublisher,
    property: settings.property,
    "set-property": settings.setProperty,
    "add-property-value": settings.addValue,
    "remove-property-value": settings.removeValue,
    "unset-property": settings.unsetProperty,
    freeze: settings.freezePackages,
    unfreeze: settings.unfreezePackages,
    avoid: settings.avoidPackages,
    unavoid: settings.unavoidPackages,
  },
});

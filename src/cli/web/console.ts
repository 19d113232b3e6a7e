import { requireRoot } from "../../base/host.js";
import { languageOf } from "../../dialogue/language.js";
import { requireStore } from "../../netinstall/progress.js";
import { Store } from "../../netinstall/store.js";
import { Console } from "../../web/console/console.js";
import { POOL_OPTION, poolSpec } from "../be/shared.js";
import type { CommandMain } from "../command.js";
import { createParser, parse } from "../parser.js";
import { askPassphrase } from "../pool-access.js";
import { addBrowserOptions, type BrowserFlags, showInBrowser } from "./browser.js";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Serve a page for boot environments, updates, zones and network installs, until Ctrl-C.")
    .option(...POOL_OPTION)
    .option("--store <folder>", "where installadm keeps its services");
  if (!(await parse(addBrowserOptions(parser), args))) return 0;
  const { root, store, ...browser } = parser.opts<BrowserFlags & { root?: string; store?: string }>();
  requireRoot("manage boot environments");
  if (store !== undefined) requireStore(new Store(store));
  await using page = new Console({
    pool: poolSpec(root),
    store,
    language: languageOf(process.env),
    log: context.log,
    askPassphrase,
  });
  await showInBrowser(page, browser, context);
  return 0;
};

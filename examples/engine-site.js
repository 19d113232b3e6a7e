// The engine on a job that is no install: it publishes a folder of text files as a small web site.
//
//   node examples/engine-site.js SOURCE OUT [--title TEXT] [--pause-before STEP] [--resume]
//
// The site is OUT/site.tar.gz. Run it again with another title, and only the last two steps do any work.
import { cpSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import {
  digestPath,
  Engine,
  FolderWorkspace,
  Key,
  runScript,
  simpleFormat,
  StepCache,
  StreamHandler,
} from "gharial/engine";

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: {
    title: { type: "string", default: "Notes" },
    "pause-before": { type: "string" },
    resume: { type: "boolean" },
  },
});
if (positionals.length !== 2) {
  console.error("Usage: engine-site.js SOURCE OUT [--title TEXT] [--pause-before STEP] [--resume]");
  process.exit(2);
}
const [source, out] = positionals;

const PAGES = Key.persistent("pages");
const workspace = new FolderWorkspace(join(out, "work"));
const html = (text) => text.replace(/[&<>"]/g, (char) => `&#${char.charCodeAt(0)};`);

const collect = {
  name: "collect",
  description: "Collecting the texts",
  cache: "keep",
  writes: [PAGES],
  inputs: async () => ({ source: await digestPath(source) }),
  run({ data }) {
    const pages = readdirSync(source).filter((name) => /\.(md|txt)$/.test(name));
    for (const name of pages) cpSync(join(source, name), join(workspace.path, name), { dereference: true });
    data.set(PAGES, pages);
  },
};

const render = {
  name: "render",
  description: "Rendering the pages",
  cache: "keep",
  estimate: 5,
  reads: [PAGES],
  run({ data, progress }) {
    const pages = data.get(PAGES);
    for (const [index, name] of pages.entries()) {
      progress((100 * index) / pages.length, name);
      const path = join(workspace.path, name);
      writeFileSync(`${path}.html`, `<meta charset="utf-8"><pre>${html(readFileSync(path, "utf8"))}</pre>\n`);
    }
  },
};

const index = {
  name: "index",
  description: "Writing the index",
  reads: [PAGES],
  parseArguments(title) {
    if (title === "") throw new Error("the title is empty");
    return title;
  },
  run({ data, args: title }) {
    const links = data.get(PAGES).map((name) => `<li><a href="${encodeURIComponent(name)}.html">${html(name)}</a>`);
    const page = `<meta charset="utf-8"><h1>${html(title)}</h1><ul>${links.join("")}</ul>\n`;
    writeFileSync(join(workspace.path, "index.html"), page);
  },
};

const pack = {
  name: "pack",
  description: "Packing the site",
  final: true,
  async run(context) {
    await runScript("tar -czf ../site.draft -- *.html %{//pages}", { ...context, cwd: workspace.path });
    renameSync(join(out, "work/site.draft"), join(out, "site.tar.gz"));
  },
};

const engine = new Engine({
  name: "site",
  workspace,
  stateFolder: join(out, "state"),
  stepCache: new StepCache(join(out, "cache")),
  resumeHint: "Run it again with --resume.",
});
engine.log.addHandler(new StreamHandler(process.stderr, { level: "info", format: simpleFormat }));
engine.register(collect).register(render).register(pack);
engine.register(index, { before: "pack", args: values.title });
process.on("SIGINT", () => engine.cancel());

const { status, steps } = await engine.run({ resume: values.resume, pauseBefore: values["pause-before"] });
console.log(`${status}: ${steps.map(({ name, cached }) => (cached ? `${name} (cached)` : name)).join(", ")}`);

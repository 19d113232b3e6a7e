import { uniqueBy } from "../collections.js";
import { encode, formatFmri, manifestUrlPath, type PackageId } from "../formats/fmri.js";
import { attributeValues } from "../formats/manifest.js";
import { formatBytes, totalSize } from "../formats/payloads.js";
import { searchRepository } from "../repository/query.js";
import { parseQuery } from "../search/query.js";
import { cachedFor, type Exchange, type Route, reply } from "./exchange.js";
import { actionsOf, idIn } from "./reading.js";

const PAGE_SIZE = 100;
const STYLE = `:root{color-scheme:light dark}body{font:16px/1.5 system-ui,sans-serif;max-width:60rem;margin:2rem auto;padding:0 1rem}
table{border-collapse:collapse;width:100%}th,td{text-align:left;padding:.3rem .8rem .3rem 0;border-bottom:1px solid #8884;overflow-wrap:anywhere}
input,button{font:inherit;padding:.2rem .5rem}pre{background:#8882;padding:.6rem;overflow:auto}`;

/** Markup. Whatever else goes into a page is escaped. */
class Html {
  constructor(readonly text: string) {}
}

type Content = Html | string | readonly Content[];

/** The newest version of each package, or of those that a search finds. All links are relative, for reverse proxies. */
export const packageList: Route = (exchange) => {
  const { repository, publisher, query } = exchange;
  const wanted = query.get("q")?.trim() ?? "";
  const page = Math.max(Math.floor(Number(query.get("page"))) || 0, 0);
  const found = (publisher === undefined ? repository.publishers() : [publisher]).flatMap((name) => {
    const newest = uniqueBy(exchange.listed(name), ({ id }) => id.name);
    if (wanted === "") return newest.map(({ id }) => id);
    return [...searchRepository(repository, name, parseQuery(wanted, { asPackages: true }), newest)]
      .flat()
      .map(({ id }) => id);
  });
  const top = publisher === undefined ? "./" : "../";
  const rows = found
    .slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE)
    .map((id) => [
      html`<a href="${top}${id.publisher}/browse/0/${manifestUrlPath(id)}">${id.name}</a>`,
      id.version.short,
      id.publisher,
      attributeValues(actionsOf(exchange, id), "pkg.summary").join(" "),
    ]);
  const turn = (to: number, label: string): Content =>
    to >= 0 && to * PAGE_SIZE < found.length
      ? html`<a href="?q=${encode(wanted)}&amp;page=${String(to)}">${label}</a> `
      : "";
  respond(exchange, "Packages", [
    html`<form role="search"><input name="q" value="${wanted}" aria-label="Name, word or path" placeholder="Name, word or path"> <button>Search</button></form>`,
    html`<p>${String(found.length)} ${found.length === 1 ? "package" : "packages"}</p>`,
    table(["Name", "Version", "Publisher", "Summary"], rows),
    html`<p>${turn(page - 1, "Previous")}${turn(page + 1, "Next")}</p>`,
  ]);
};

export const packagePage: Route = (exchange) => {
  const id = idIn(exchange);
  const actions = actionsOf(exchange, id);
  const versions = exchange.listed(id.publisher).filter((other) => other.id.name === id.name);
  const link = (to: PackageId): Html => html`<a href="${manifestUrlPath(to)}">${to.version.display}</a>`;
  const dependencies = actions.filter(({ type }) => type === "depend");
  respond(exchange, `${id.name} ${id.version.short}`, [
    ["pkg.summary", "pkg.description"].map((name) => html`<p>${attributeValues(actions, name).join(" ")}</p>`),
    html`<pre>pkg install ${formatFmri(id)}</pre><p>${formatBytes(totalSize(actions, "pkg.size"))} ·
      <a href="../../manifest/0/${manifestUrlPath(id)}">Manifest</a> · <a href="../../p5i/0/${encode(id.name)}.p5i">p5i</a> ·
      <a href="../../../">All packages</a></p>`,
    table(
      ["Versions"],
      versions.map((other) => [link(other.id)]),
    ),
    table(
      ["Dependency", "Type"],
      dependencies.map((action) => [action.all("fmri").join(", "), action.get("type") ?? ""]),
    ),
    table(
      ["Path", "Type"],
      actions.filter(({ hasPath }) => hasPath).map(({ key, type }) => [key, type]),
    ),
  ]);
};

function respond({ response }: Exchange, title: string, body: Content): void {
  const page = html`<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>${title}</title><style>${new Html(STYLE)}</style><main><h1>${title}</h1>${body}</main></html>`;
  reply(response, "text/html;charset=utf-8", page.text, {
    ...cachedFor(0),
    "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'",
  });
}

function table(headings: readonly string[], rows: readonly (readonly Content[])[]): Content {
  const body = rows.map((row) => html`<tr>${row.map((cell) => html`<td>${cell}</td>`)}</tr>`);
  return rows.length === 0
    ? ""
    : html`<table><tr>${headings.map((heading) => html`<th>${heading}</th>`)}</tr>${body}</table><br>`;
}

function html(parts: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Html(parts.map((part, index) => part + render(values[index] ?? "")).join(""));
}

function render(content: Content): string {
  if (content instanceof Html) return content.text;
  return typeof content === "string"
    ? content.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)
    : content.map(render).join("");
}

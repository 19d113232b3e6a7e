// What pkg, the depot and the publisher's tools read.
import { copyFileSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { isJsonObject } from "../../../src/base/json.js";
import { describeDifference, findDifferences } from "../../../src/ips/compare/differences.js";
import { readReferenceConfig } from "../../../src/ips/image/convert.js";
import { generateDependencies } from "../../../src/ips/depend/generate.js";
import {
  joinEntry,
  readAttrs,
  readCatalogFile,
  signJson,
  stateOf,
  toPackage,
} from "../../../src/ips/formats/catalog.js";
import { decodeActions } from "../../../src/ips/formats/compact-manifest.js";
import { readIni } from "../../../src/ips/formats/ini.js";
import { parsePlaced, readManifestFile } from "../../../src/ips/formats/manifest.js";
import { parseP5i } from "../../../src/ips/formats/p5i.js";
import { Pattern } from "../../../src/ips/formats/pattern.js";
import { validatePackage } from "../../../src/ips/formats/validate.js";
import { LintConfig } from "../../../src/ips/lint/config.js";
import { LintEngine } from "../../../src/ips/lint/engine.js";
import { loadChecks } from "../../../src/ips/lint/load-checks.js";
import { readLintManifest } from "../../../src/ips/lint/sources.js";
import { LintPackage, Universe } from "../../../src/ips/lint/universe.js";
import { Mogrifier } from "../../../src/ips/mogrify/mogrifier.js";
import { MogrifyReader } from "../../../src/ips/mogrify/read.js";
import { elfFactsOf } from "../../../src/ips/payload/store.js";
import { describeSource } from "../../../src/ips/publish/generate.js";
import { readTransforms } from "../../../src/ips/publish/transform.js";
import { PythonRegex } from "../../../src/ips/python/regex.js";
import { listArchive, writeArchive } from "../../../src/ips/repository/archive.js";
import { parseQuery } from "../../../src/ips/search/query.js";
import { parseHits, parseRequest } from "../../../src/ips/search/wire.js";
import { restyleManifest } from "../../../src/ips/style/restyle.js";
import { scratch, tool } from "../../support/commands.js";
import { writeTree } from "../../support/debs.js";
import { datastream, inNewFolder, text } from "./sample.js";

const MANIFEST = `set name=pkg.fmri value=pkg://site/app@1.2,5.11-3
set name=pkg.summary value="An app"
set name=variant.arch value=i386 value=sparc
dir path=opt owner=root group=bin mode=0755 facet.doc=true xattr=user.a=0x00
file input path=opt/a owner=root group=bin mode=0555 variant.arch=i386 preserve=true timestamp=20260101T000000Z \\
    pkg.depend.bypass-generate=.*/libm.so pkg.depend.runpath=/lib:$PKGDEPEND_RUNPATH
hardlink path=opt/b target=a
link path=opt/c target=a mediator=m mediator-version=1
depend type=conditional fmri=lib@1 predicate=other@2
driver name=d alias=pci8086,10 perms="* 0666 root sys"
group groupname=app gid=70
user username=app group=app uid=70
license input license=MIT
`;

const RULES = `<transform file dir path=opt/(.*) mode=0[0-7]+ -> edit path '^(o)pt' '\\\\1/%<1>'>
<transform file -> emit link path=%(path).l target=%(action.hash;notfound=x;prefix="a";sep=,)>
<transform pkg -> print %{pkg.fmri}>
<transform dir -> default owner $(WHO)>
<transform set name=a -> delete value b.*>
$(ONLY)file x path=opt/a mode=0644
dir path=opt/d mode=0755
set name=pkg.fmri value=a@1
`;

const UNIT = `[Unit]\nRequires=a.service b@%i.socket\n[Service]\nExecStart=-/usr/bin/env "A=b c" \\\n  /opt/run\nEnvironmentFile=/etc/a\n`;

const IMAGE = `[image]\nversion = 4\n[property]\npublisher-search-order = ['site']\nsend-uuid = False
[authority_site]\norigin_info = [{'uri': 'file:///repo/', 'proxy': '', 'disabled': 'false'}]\nmirrors = ['http://192.0.2.1/']
[variant]\nvariant.arch = i386\n[facet]\nfacet.doc = False\n[mediators]\nlang.version = 1\n`;

function mogrify(file: string) {
  const reader = new MogrifyReader({ macros: new Map([["WHO", "root"]]) });
  const input = reader.readFile(file);
  new Mogrifier(reader.rules, true).add(input);
}

function diff(file: string) {
  const [from, to] = [parsePlaced(MANIFEST, "a"), readManifestFile(file)].map((placed) => ({ file, placed }));
  for (const difference of findDifferences(from, to, { types: [], variants: new Map(), unsigned: false }))
    describeDifference(difference, () => true);
}

async function lint(file: string) {
  const manifest = readLintManifest(file);
  if (!(manifest instanceof LintPackage)) return;
  const config = new LintConfig(join(writeTree(dirname(file), { rc: "[pkglint]\n" }), "rc"));
  const engine = new LintEngine((await loadChecks(config, [])).included, new Universe([[manifest]], true), config);
  // The engine reports a check that crashed as a finding.
  expect(
    engine.check(manifest).filter(({ message }) => /could not check.*(undefined|is not a function)/.test(message)),
  ).toEqual([]);
}

/** The payload `input` is the damaged file itself. */
function depend(placed, file: string) {
  generateDependencies(placed, { folders: [dirname(file)], internal: false, tokens: new Map(), runPath: [] });
}
const dependAs = (path: string) => (file: string) =>
  depend(parsePlaced(`file input path=${path} mode=0755`, "a"), file);

const generate = (file: string) =>
  inNewFolder(async (folder) => validatePackage(await describeSource(file, { scratch: folder })));

/** A depot signs whatever it sends, so the damage lies under a good signature. */
const signed = (parse) =>
  text((json) => {
    let value: unknown;
    try {
      value = JSON.parse(json);
    } catch {
      value = undefined;
    }
    return parse(isJsonObject(value) ? signJson(value).text : json);
  });

function program() {
  const folder = writeTree(scratch(), { "a.c": "int puts(const char *); void f(void) { puts(0); }" });
  const flags = ["-shared", "-s", "-nostartfiles", "-Wl,-rpath,$ORIGIN/../lib,-z,noseparate-code,-z,max-page-size=16"];
  tool("gcc", ...flags, "-o", join(folder, "a"), join(folder, "a.c"));
  return readFileSync(join(folder, "a"));
}

function tarFile() {
  const folder = writeTree(scratch(), { "in/a": "one", [`in/${"long".repeat(40)}`]: "two" });
  tool("sh", "-ec", 'cd "$0"; ln -s a in/link; ln in/a in/twin; tar -b1 --format=pax -cf out in', folder);
  return readFileSync(join(folder, "out"));
}

function p5p() {
  const file = join(scratch(), "a.p5p");
  writeArchive(file, [{ name: `publisher/${"long".repeat(40)}`, content: Buffer.from("one") }]);
  return readFileSync(file);
}

export const IPS_PARSERS = {
  "a package's manifest": [
    `set name=pkg.fmri value=pkg://site/app@1.2,5.11-3:20260101T000000Z\nfile abc path="a b" owner=root \\\n group=root mode=0644
    depend type=require-any fmri=a@1 fmri=b\nlink path=l target='x\\'y'\n`,
    readManifestFile,
  ],
  "a package's pattern": ["pkg://site/web/app*@1.*,5.11-3:20260101T000000Z", text((pattern) => new Pattern(pattern))],
  transforms: [
    '<transform file path=usr/(.*) -> edit path "^usr" opt>\n<transform dir -> default mode 0755>\n',
    readTransforms,
  ],
  "a search": ['<app:file:basename:ss?d* AND ("two words" OR x)>', text((query) => parseQuery(query))],
  "a search at the depot": ["False_2_None_None_%3Aname%3A%20OR%20b", text(parseRequest)],
  "a p5i file": [
    '{"version":1,"packages":[],"publishers":[{"name":"site","packages":["a"],"repositories":[{"origins":["http://192.0.2.1/"],"mirrors":[]}]}]}',
    text(parseP5i),
  ],
  "a repository's settings": ["[publisher]\nprefix = site\n[repository]\nversion = 4\nmirrors = ['a', 'b']\n", readIni],
  "a manifest for pkgsend": [MANIFEST, (file) => validatePackage(decodeActions(readFileSync(file), file))],
  "a manifest for pkgfmt": [
    RULES + MANIFEST,
    text((source, file) => ["v1", "v2"].map((version) => restyleManifest(source, file, { version, wrap: true }))),
  ],
  "a manifest for pkgmogrify": [RULES, mogrify],
  "a manifest for pkgdiff": [MANIFEST, diff],
  "a manifest for pkglint": [MANIFEST, lint],
  "a manifest for pkgdepend": [MANIFEST, (file) => depend(readManifestFile(file), file)],
  "a regular expression": [
    "(?i)^(?P<a>[a-c\\d]+?|x{1,3})(?:\\.(?!z)\\w*)*(?<=b)(?P=a)?\\b$",
    text((source) => new PythonRegex(source).replaceAll("ab1.ab", "\\g<0>")),
  ],
  "a program": [
    program,
    (file) => {
      elfFactsOf(file, undefined);
      dependAs("usr/lib/a.so")(file);
    },
  ],
  "a unit file": [UNIT, dependAs("usr/lib/systemd/system/a@.service")],
  "a script's first line": ['#! /usr/bin/env -S A=b "perl" -w\n', dependAs("usr/bin/a")],
  "a tar file to publish": [tarFile, generate],
  "a datastream to publish": [datastream, generate],
  "a p5p archive": [p5p, listArchive],
  "a catalog's attributes": [
    '{"version":1,"last-modified":"20260101T000000.0Z","package-count":1,"parts":{"catalog.base.C":{"last-modified":"1"}},"updates":{}}',
    signed(readAttrs),
  ],
  "a catalog's part": [
    '{"site":{"app":[{"version":"1.0,5.11-1:20260101T000000Z","actions":["set name=pkg.renamed value=true"]}]}}',
    signed((part) =>
      readCatalogFile(part, "part", "site").map(([name, entries]) =>
        entries.map((entry) => stateOf(toPackage("site", name, joinEntry(entry, entry)).entry)),
      ),
    ),
  ],
  "a depot's answer to a search": [
    'Return from search v1\n0 2 pkg:/app@1.0 An%20app set name=pkg.summary value="An app"\n0 1 pkg:/lib@2\n',
    text((body) => parseHits(body, "site")),
  ],
  "the settings of the reference's image": [
    IMAGE,
    (file) => {
      copyFileSync(file, join(dirname(file), "pkg5.image"));
      readReferenceConfig(dirname(file), "full");
    },
  ],
  pkglintrc: [
    "[DEFAULT]\nlog_level = INFO\n[pkglint]\ndo_pub_checks: True\npkglint.exclude = pkg.lint.opensolaris\n  pkglint.action001\n",
    (file) => {
      const config = new LintConfig(file);
      return [config.level, config.isOn("do_pub_checks"), config.words("pkglint.exclude")];
    },
  ],
};

// Each parser gets a sound sample with seeded damage. It must answer or refuse in our own words, and never crash.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { GharialError } from "../../src/base/errors.js";
import { parseState } from "../../src/boot/state.js";
import { LockFile } from "../../src/construct/lock-file.js";
import { parsePath } from "../../src/engine/data/path.js";
import { inspectForInstall } from "../../src/install/inspect.js";
import { readIni } from "../../src/ips/formats/ini.js";
import { readManifestFile } from "../../src/ips/formats/manifest.js";
import { parseP5i } from "../../src/ips/formats/p5i.js";
import { Pattern } from "../../src/ips/formats/pattern.js";
import { readTransforms } from "../../src/ips/publish/transform.js";
import { parseQuery } from "../../src/ips/search/query.js";
import { parseRequest } from "../../src/ips/search/wire.js";
import { formatAs } from "../../src/manifest/convert.js";
import { loadManifest } from "../../src/manifest/load.js";
import { parseCriteria } from "../../src/netinstall/criteria.js";
import { readCriteriaFile } from "../../src/netinstall/criteria-file.js";
import { readPartitionTable } from "../../src/storage/table.js";
import { readArchive } from "../../src/transfer/archive/open.js";
import { parsePkginfo, parsePkgmap } from "../../src/transfer/svr4/formats.js";
import { parseSettings } from "../../src/update/settings.js";
import { configFromScript } from "../../src/zone/configure.js";
import { formatDetached, parseDetached } from "../../src/zone/detached.js";
import { repository, scratch, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { chance, SEED } from "./chance.js";

const ROUNDS = Number(process.env.CAMPAIGN_ROUNDS ?? 100);
const SPLINTERS = [
  ..."\0\n\r\t \"'\\%&*-/:<=>?@[]{}(),;#$",
  "__proto__",
  "constructor",
  "null",
  "-1",
  "9".repeat(30),
  "1e999",
  "\xff",
  "\xef\xbb\xbf",
  "../",
  "%zz",
];

const SERVER = join(repository, "examples/server.yaml");
const ZONE = `create -b; set zonepath=/zones/web; set limitpriv=default,!sys_time; set ip-type=exclusive
add fs; set dir=/d; set special=/s; set type=lofs; add options [ro,nodevices]; end
add rctl; set name=zone.max-lwps; add value (priv=privileged,limit=300,action=deny); end
add capped-memory; set physical=512M; end; select fs dir=/d; clear options; end; remove rctl name=zone.max-lwps\n`;

const text = (parse) => (file) => parse(readFileSync(file, "utf8"), file);
const archive = (command) => () => {
  const folder = writeTree(scratch(), { "in/a": "one", [`in/${"long".repeat(40)}`]: "two" });
  tool("sh", "-ec", `cd "$0"; ln -s a in/link; ln in/a in/twin; truncate -s 64K in/hole; ${command} >out`, folder);
  return readFileSync(join(folder, "out"));
};
const drain = async (file) => {
  for await (const { content } of readArchive(file, {}))
    for await (const chunk of content?.() ?? []) expect(chunk).toBeInstanceOf(Buffer);
};
const table = (script) => () => {
  const file = join(scratch(), "disk");
  tool("sh", "-ec", `truncate -s 64K "$0"; printf '${script}' | sfdisk -q "$0"`, file);
  return readFileSync(file);
};

const PARSERS = {
  "a manifest in YAML": [() => readFileSync(SERVER), inspectForInstall],
  "a manifest in XML": [async () => formatAs("xml", (await loadManifest(SERVER)).manifest), inspectForInstall],
  "a profile in XML": [
    async () => formatAs("xml", { system: (await loadManifest(SERVER)).manifest.system }),
    inspectForInstall,
  ],
  "a zone's configuration": [ZONE, text((script, file) => configFromScript("web", script, file))],
  "a detached zone": [
    async () =>
      formatDetached({
        config: await configFromScript("web", ZONE, "f"),
        uuid: "0".repeat(36),
        packages: { bash: "5" },
      }),
    text(parseDetached),
  ],
  "a criteria file": [
    `<ai_criteria_manifest><ai_criteria name="mac"><range>02:00:00:00:00:01 unbounded</range></ai_criteria>
    <ai_criteria name="ipv4"><value>192.0.2.1</value></ai_criteria></ai_criteria_manifest>`,
    readCriteriaFile,
  ],
  criteria: [
    "mem=2048-unbounded\nnetwork=192.0.2.0\nhostname=a b\narch=i86pc",
    text((lines) => parseCriteria(lines.split("\n"))),
  ],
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
  pkginfo: ['PKG=app\nNAME="An app"\nBASEDIR=/opt\nVERSION=1\n', text(parsePkginfo)],
  pkgmap: [
    ": 1 10\n1 d none bin 0755 root root\n1 f none bin/a 0755 root root 3 300 1\n1 s none b=bin/a\n1 i pkginfo 3 3 1\n",
    text(parsePkgmap),
  ],
  "the settings of updates": ['VERSION=1\nKEEP=5\nDEADLINE="300"\nREBOOT=fast # soon\n', text(parseSettings)],
  "the loader's state": ["# GRUB Environment Block\ngharial_format=1\ngharial_timeout=3\n####", text(parseState)],
  "a path into the data cache": ["//[@Pool]/tank.name", text(parsePath)],
  "a lock file": ['{"version":1,"packages":{"bash":"5.2-1"}}', (file) => new LockFile(file)],
  "a pax archive": [archive("tar -b1 --format=pax --sparse --xattrs -c in"), drain],
  "a GNU archive": [archive("tar -b1 --format=gnu --sparse -c in"), drain],
  "a cpio archive": [archive("rm in/hole; find in | cpio --quiet -o -H newc"), drain],
  "an old cpio archive": [archive("rm in/hole; find in | cpio --quiet -o -H odc"), drain],
  "an MBR": [table("label: dos\\n1,20\\n24,100,5\\n26,20\\n50,20\\n"), readPartitionTable],
  "a GPT": [table("label: gpt\\nfirst-lba: 34\\n34,20\\n"), readPartitionTable],
};

/** Mostly where the sample says something: archives and disks are nearly all zeros. */
function damage(sample: string, random: () => number) {
  const below = (limit: number) => Math.floor(random() * limit);
  const places = [...sample.matchAll(/[^\0]/g)].map(({ index }) => index);
  let damaged = sample;
  for (let left = 1 + below(3); left > 0; left--) {
    const [at, other, splinter] = [
      places[below(places.length)],
      places[below(places.length)],
      SPLINTERS[below(SPLINTERS.length)],
    ];
    const word = /^\w*/.exec(damaged.slice(at))[0].length;
    const edits = [
      [0, splinter],
      [splinter.length, splinter],
      [word, splinter],
      [1 + below(12), ""],
      [0, sample.slice(other, other + below(40))],
      [1, String.fromCharCode(below(256))],
      [below(4) === 0 ? sample.length : 0, ""],
    ] as const;
    const [removed, inserted] = edits[below(edits.length)];
    damaged = damaged.slice(0, at) + inserted + damaged.slice(at + removed);
  }
  return damaged;
}

test.each(Object.keys(PARSERS))(
  "damage to %s is refused or harmless",
  { timeout: 120_000 + 100 * ROUNDS },
  async (name) => {
    const [make, parse] = PARSERS[name];
    const sample = Buffer.from(typeof make === "string" ? make : await make()).toString("latin1");
    const [file, random] = [join(scratch(), "input"), chance(name)];
    writeFileSync(file, sample, "latin1");
    expect((await parse(file))?.problems ?? []).toEqual([]);
    for (let round = 0; round < ROUNDS; round++) {
      const input = damage(sample, random);
      writeFileSync(file, input, "latin1");
      try {
        await parse(file);
      } catch (error) {
        expect(
          error,
          `seed ${SEED}, round ${round}: ${JSON.stringify(input.slice(0, 600))}\n${error.stack}`,
        ).toBeInstanceOf(GharialError);
      }
    }
  },
);

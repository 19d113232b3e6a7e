// What installs, updates, zones and install services read.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { readArchive } from "../../../src/archive/open.js";
import { parsePkginfo, parsePkgmap } from "../../../src/archive/svr4.js";
import { unpackDatastream } from "../../../src/archive/svr4-datastream.js";
import { readPartitionTable } from "../../../src/block/table.js";
import { parseState } from "../../../src/boot/state.js";
import { LockFile } from "../../../src/construct/lock-file.js";
import { expandScript } from "../../../src/engine/custom/script.js";
import { parsePath } from "../../../src/engine/data/path.js";
import { inspectForInstall } from "../../../src/install/read-manifest.js";
import { formatAs } from "../../../src/manifest/convert.js";
import { loadManifest } from "../../../src/manifest/load.js";
import { parseCriteria } from "../../../src/netinstall/criteria.js";
import { readCriteriaFile } from "../../../src/netinstall/criteria-file.js";
import { parseStatus } from "../../../src/storage/zfs/status.js";
import { formatStanzas, parseStanzas } from "../../../src/transfer/deb/control.js";
import { readLocalPackage } from "../../../src/transfer/deb/store.js";
import { readResponse } from "../../../src/transfer/svr4/package.js";
import { parseOverrides } from "../../../src/update/kinds/overrides.js";
import { mergeAccounts } from "../../../src/update/merge/accounts.js";
import { tableMergerFor } from "../../../src/update/merge/settings.js";
import { parseSettings } from "../../../src/update/settings.js";
import { configFromScript } from "../../../src/zone/configure.js";
import { formatDetached, parseDetached } from "../../../src/zone/detached.js";
import { readBootOptions } from "../../../src/zone/runtime/boot-options.js";
import { repository, scratch, tool } from "../../support/commands.js";
import { buildDeb, writeTree } from "../../support/debs.js";
import { datastream, inNewFolder, text } from "./sample.js";

const NO_MOVES = { users: [], groups: [] };
const SERVER = join(repository, "examples/server.yaml");
const ZONE = `create -b; set zonepath=/zones/web; set limitpriv=default,!sys_time; set ip-type=exclusive
add fs; set dir=/d; set special=/s; set type=lofs; add options [ro,nodevices]; end
add rctl; set name=zone.max-lwps; add value (priv=privileged,limit=300,action=deny); end
add capped-memory; set physical=512M; end; select fs dir=/d; clear options; end; remove rctl name=zone.max-lwps\n`;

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

/** The damage is on each side of the merge in turn. */
const sides = (sound: string, damaged: string) =>
  ["base", "running", "update"].map((side) => ({ base: "", running: sound, update: sound, [side]: damaged }));
const merging = (path: string, sound: string) => [
  sound,
  text((damaged) => sides(sound, damaged).map(tableMergerFor(path))),
];
const mergingAccounts = (path: string, sound: string) => [
  sound,
  text((damaged) => sides(sound, damaged).map((texts) => mergeAccounts(path, texts, NO_MOVES))),
];

export const SYSTEM_PARSERS = {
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
  "a response file": ["# Answers\nPORT=80\nGREETING=\"two words\"\nMODE='a'\n", (file) => readResponse(file, "app")],
  "a datastream to install": [datastream, (file) => inNewFolder((folder) => unpackDatastream(file, folder, {}))],
  "a control file": [
    "Package: a\nVersion: 1:2.0-3\nDepends: b (>= 1) | c\nDescription: one\n two\n .\n\nPackage: b\nStatus: install ok installed\n",
    text((control) => {
      const stanzas = parseStanzas(control).filter((stanza) => Object.keys(stanza).length > 0);
      expect(parseStanzas(formatStanzas(stanzas))).toEqual(stanzas);
    }),
  ],
  "a Debian package": [() => readFileSync(buildDeb(scratch(), "app")), (file) => readLocalPackage(file, {})],
  "paths.conf": [
    'version 1\n# Ours\nsoftware /opt/shop/\nsettings "/opt/shop/a b.conf" # why\nservice shop /var/lib/shop\n',
    text(parseOverrides),
  ],
  "debconf's answers": merging("/var/cache/debconf/config.dat", "Name: a/b\nValue: c\nOwners: a, d\nFlags: seen\n\n"),
  "dpkg's diversions": merging("/var/lib/dpkg/diversions", "/bin/sh\n/bin/sh.distrib\ndash\n/a\n/b\n:\n"),
  "dpkg's overrides": merging("/var/lib/dpkg/statoverride", "root crontab 2755 /usr/bin/crontab\n"),
  "an alternative": merging(
    "/var/lib/dpkg/alternatives/awk",
    "auto\n/usr/bin/awk\nnawk\n/usr/bin/nawk\n\n/usr/bin/mawk\n5\n/usr/bin/mawk\n\n",
  ),
  "the accounts": mergingAccounts("/etc/group", "root:x:0:\nadm:x:4:ann,bob\n"),
  "subordinate ids": mergingAccounts("/etc/subuid", "ann:100000:65536\nbob:165536:65536\n"),
  "a step's script": [
    `echo %{//system.hostname} "a %{//name} $(cat '%{//name}')" %%{x} # %{//name}\ncat <<-END\n\t%{//name}\nEND\n`,
    text((script) => expandScript(script, () => ["a b"])),
  ],
  "boot options": ["-s -m verbose,milestone=all -i /bin/sh systemd.unit=a", text((line) => readBootOptions([line]))],
  "zpool's status": [
    "  pool: rpool\nconfig:\n\n\tNAME STATE READ WRITE CKSUM\n\trpool ONLINE 0 0 0\n\t  /dev/vda4 ONLINE 0 0 0\n\nerrors: No known data errors\n",
    text(parseStatus),
  ],
};

import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { failureOf, workshop } from "./support.js";

beforeEach(skipUnlessRoot);

/** Enough of a system for a package's scripts. */
const SYSTEM = `mkdir -p root/{etc,opt}; echo 'bin:x:2:2::/:' > root/etc/passwd; echo 'sys:x:3:' > root/etc/group
  for file in /bin/sh /usr/bin/env /usr/bin/cp; do cp -L --parents $file $(ldd $file | grep -o '/[^ ]*') root; done`;

/** In `map`, the size, checksum and time of a file are filled in. */
function makePackage(spool: string, name: string, map: string[], files: Record<string, string>) {
  const pkginfo = `PKG=${name}\nNAME="A test"\nVERSION=1.0\nBASEDIR=/opt\nCLASSES=none conf\nSUB=acme\n`;
  const folder = writeTree(join(spool, name), { pkginfo, ...files });
  const lines = map.map((line) => {
    const [type, , path] = line.split(" ");
    if (!"fe".includes(type)) return `1 ${line}`;
    const file = join(folder, path.startsWith("/") ? "root" : "reloc", path);
    return `1 ${line} ${tool("stat", "-c", "%s", file).trim()} ${tool("sum", "-s", file).split(" ")[0]} 1000000000`;
  });
  writeTree(folder, { pkgmap: [": 1 10", "1 i pkginfo 1 1 1", ...lines, ""].join("\n") });
}

async function stocked() {
  const shop = await workshop();
  const spool = join(shop.folder, "spool");
  shop.sh(SYSTEM);
  const common = ["d none /opt ? ? ?", "d none $SUB 0750 bin sys"];
  const note = (word: string) => `echo "${word} $PKGINST $BASEDIR $ANSWER" >> /etc/log`;
  makePackage(
    spool,
    "ACMEtool",
    [
      ...common,
      "f none $SUB/tool 4755 bin sys",
      "l none $SUB/same=tool",
      "s none $SUB/alias=./tool",
      "p none $SUB/pipe 0600 root other",
      "e conf /etc/tool.conf 0640 bin sys",
      "f optional $SUB/extra 0644 bin sys",
    ],
    {
      "reloc/$SUB/tool": "z".repeat(5000),
      "reloc/$SUB/extra": "",
      "root/etc/tool.conf": "setting\n",
      "install/checkinstall": 'echo ANSWER=yes > "$1"',
      "install/i.conf": 'while read from to; do cp "$from" "$to"; echo edited >> "$to"; done',
      ...Object.fromEntries(
        ["preinstall", "postinstall", "preremove", "postremove"].map((name) => [`install/${name}`, note(name)]),
      ),
    },
  );
  makePackage(spool, "ACMEdoc", [...common, "f none $SUB/doc 0444 bin sys"], { "reloc/$SUB/doc": "doc" });
  shop.sh(`cd spool; {
    printf '# PaCkAgE DaTaStReAm\\nACMEtool 1 10\\nACMEdoc 1 10\\n# end of header\\n' | dd conv=sync iflag=fullblock status=none
    ls */pkginfo */pkgmap | cpio -o -H odc
    for name in ACMEtool ACMEdoc; do (cd $name; find * | cpio -o -H newc); done
  } > ../stream; gzip -k ../stream`);
  return { ...shop, spool };
}

test.each(["spool", "stream", "stream.gz"])("packages are added from %s", async (source) => {
  const { sh, install, messages } = await stocked();
  const { packages } = await install({ type: "svr4", source, install: ["all"] });
  expect(packages.map(({ name, version }) => `${name} ${version}`)).toEqual(["ACMEdoc 1.0", "ACMEtool 1.0"]);
  expect(
    sh("cd root; find opt/acme etc/tool.conf -printf '%p %y %m %U:%G %n%l\\n' | grep -v ' d ' | sort").split("\n"),
  ).toEqual([
    "etc/tool.conf f 640 2:3 1",
    "opt/acme/alias l 777 0:0 1./tool",
    "opt/acme/doc f 444 2:3 1",
    "opt/acme/pipe p 600 0:0 1",
    "opt/acme/same f 4755 2:3 2",
    "opt/acme/tool f 4755 2:3 2",
    "",
  ]);
  expect(sh("cd root; stat -c %a opt/acme; stat -c %Y opt/acme/tool; cat etc/tool.conf etc/log")).toBe(
    "750\n1000000000\nsetting\nedited\npreinstall ACMEtool /opt yes\npostinstall ACMEtool /opt yes\n",
  );
  expect(messages.at(-1)).toBe("Adding SVR4 packages: 4.9 KiB of 4.9 KiB");
  expect(sh("find . -path './cache/*' -type f")).toBe("");
});

test("removing a package spares what another has, and what was there before", async () => {
  const { sh, install } = await stocked();
  await install({ type: "svr4", source: "spool", install: ["ACMEtool", "ACMEdoc"], remove: ["ACMEtool"] });
  expect(sh("cd root; find opt etc/tool* 2>/dev/null | xargs; tail -2 etc/log")).toBe(
    "opt opt/acme opt/acme/doc\npreremove ACMEtool /opt yes\npostremove ACMEtool /opt yes\n",
  );
  await install({ type: "svr4", remove: ["ACMEdoc"] });
  expect(sh("cd root; find opt var/sadm/pkg | xargs")).toBe("opt var/sadm/pkg\n");
  expect(await failureOf(install({ type: "svr4", remove: ["ACMEdoc"] }))).toContain("ACMEdoc is not installed");
});

test.each([
  ["another size or checksum", "echo dog | head -c 3 > 'reloc/$SUB/doc'"],
  ["it lacks reloc/$SUB/doc", "rm reloc/*/doc"],
  ["could lead outside the target", "echo '1 d none ../../x 0755 bin sys' >> pkgmap"],
  ["line 6 of its pkgmap is damaged", "echo '1 f none a' >> pkgmap"],
  ["asks questions", "mkdir install; touch install/request"],
  ["it has no package ACMEdoc", "mv ../ACMEdoc ../ACMEdocs"],
])("a package is refused when it is planned: %s", async (message, change) => {
  const { sh, plan } = await stocked();
  sh(`cd spool/ACMEdoc; ${change}`);
  expect(await failureOf(plan({ type: "svr4", source: "spool", install: ["ACMEdoc"] }))).toContain(message);
});

test.each([
  ["a file", "answers", "printf 'BASEDIR=/srv\\nCLASSES=\"none optional\"\\n' >answers"],
  [
    "a folder",
    "answers",
    "mkdir answers; printf '# by pkgask\\nBASEDIR=/srv\\nCLASSES=none optional\\n' >answers/ACMEtool",
  ],
  [
    "a file from Windows",
    "answers",
    "printf 'BASEDIR=/srv\\r\\nCLASSES=none optional\\r\\n' | iconv -t UTF-16 >answers",
  ],
])("a request script does not run, and %s has its answers", async (_, response, write) => {
  const { sh, install } = await stocked();
  sh(`echo exit 1 >spool/ACMEtool/install/request; ${write}`);
  const { inputs } = await install({ type: "svr4", source: "spool", install: ["ACMEtool"], response });
  expect(inputs.paths.at(-1)).toMatch(/\/answers$/);
  expect(sh("cd root; ls srv/acme/extra; tail -n 1 etc/log; test ! -e etc/tool.conf")).toBe(
    "srv/acme/extra\npostinstall ACMEtool /srv yes\n",
  );
});

test.each([
  ["answers:2: this line is not of the form NAME=VALUE", "printf 'A=1\\nyes\\n' >answers"],
  ["answers:1: an answer cannot change PKG", "echo PKG=../other >answers"],
  ["could lead outside the target", "echo SUB=../.. >answers"],
  ['no "response" file has the answers', "mkdir answers"],
])("a response is refused when it is planned: %s", async (message, write) => {
  const { sh, plan } = await stocked();
  sh(`touch spool/ACMEtool/install/request; ${write}`);
  const failure = await failureOf(plan({ type: "svr4", source: "spool", install: ["ACMEtool"], response: "answers" }));
  expect(failure).toContain(message);
});

test("a script that fails stops the install, with what it said", async () => {
  const { install, spool } = await stocked();
  writeTree(spool, { "ACMEdoc/install/preinstall": "echo no licence; exit 1" });
  const failure = await failureOf(install({ type: "svr4", source: "spool", install: ["ACMEdoc"] }));
  expect(failure).toMatch(/preinstall of the package ACMEdoc failed.*no licence/);
});

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { alternate, BARE_NODE, type Benchmark, type Comparison, ourCommand, time } from "./measure.js";

/** As many, and about as long, as the public manifests of the conformance check. */
const MANIFESTS = 204;
const FILES = 75;
const FOLDERS = ["bin", "lib/amd64", "include/app", "share/doc/app", "share/man/man1", "share/locale/de/LC_MESSAGES"];

export const measure: Benchmark = (folder) => {
  const rules = join(folder, "rules");
  writeFileSync(rules, madeUpRules());
  const manifests = Array.from({ length: MANIFESTS }, (_, index) => join(folder, `${index}.p5m`));
  const compare = (work: string, rounds: number, command: readonly string[]): Comparison => ({
    work,
    peer: "node -e 0",
    ...alternate(
      rounds,
      () => {
        // pkgfmt would find nothing to write in the manifests of the last round.
        for (const [index, file] of manifests.entries())
          if (command.includes(file)) writeFileSync(file, madeUpManifest(index));
        return time(command);
      },
      () => time(BARE_NODE),
    ),
  });
  const first = manifests.slice(0, 1);
  return [
    compare("pkgfmt, one manifest", 30, ourCommand("pkgfmt", ...first)),
    compare("pkgmogrify, one manifest", 30, ourCommand("pkgmogrify", ...first, rules)),
    compare(`pkgfmt, ${MANIFESTS} manifests`, 10, ourCommand("pkgfmt", ...manifests)),
    compare(`pkgmogrify, ${MANIFESTS} manifests`, 10, ourCommand("pkgmogrify", ...manifests, rules)),
  ];
};

function madeUpManifest(index: number): string {
  const files = Array.from({ length: FILES }, (_, number) => {
    const path = `usr/${FOLDERS[number % FOLDERS.length] ?? ""}/app${index}-${number}`;
    return number % 8 === 0 ? `file mode=0555 group=bin owner=root path=${path}` : `file path=${path}`;
  });
  return [
    ...Array.from({ length: 22 }, () => "# A line of the licence at the head of the manifest."),
    `set name=pkg.summary value="Application number ${index}"`,
    `set name=pkg.fmri value=pkg:/application/app${index}@$(VERSION)`,
    ...files,
    ...Array.from({ length: 8 }, (_, number) => `link path=usr/lib/libapp${number}.so target=libapp${number}.so.1`),
    "depend fmri=pkg:/system/library type=require",
    "license COPYING license=MIT\n",
  ].join("\n");
}

function madeUpRules(): string {
  const rules = FOLDERS.flatMap((name) => [
    `dir path=usr/${name}$ -> default group sys`,
    `file link path=usr/${name}(/.+){0,1}$ -> default facet.${name.replaceAll("/", ".")} true`,
    `file path=.*/${name}/.*\\.la$ -> drop`,
    `file path=opt/${name}/ -> edit path ^opt usr`,
    `file path=usr/${name}/(.*)\\.conf$ -> default restart_fmri %<1>.service`,
    `link path=usr/${name}/.*-config$ -> default mediator app`,
  ]);
  const defaults = ["owner root", "group bin", "mode 0444"].map((attribute) => `file -> default ${attribute}`);
  return [...rules, ...defaults].map((rule) => `<transform ${rule}>\n`).join("");
}

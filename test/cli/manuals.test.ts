import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { findTool } from "../../src/base/run.js";
import { repository, tool } from "../support/commands.js";

const SHARE = join(repository, "system/manuals/files/usr/share");

const NAMES = "beadm() { echo first; echo second; }; zoneadm() { echo web; }";

const SHELLS = {
  bash: (words: string[]) => {
    const script = `. "$0"; ${NAMES}; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
      _gharial "$1" "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"; echo "\${COMPREPLY[@]}"`;
    return tool("bash", "-c", script, join(SHARE, "bash-completion/completions/gharial"), ...words);
  },
  zsh: (words: string[]) => {
    const script = `${NAMES}; words=("$@"); CURRENT=$#; service=$1; PREFIX=$words[-1]
      compadd() { shift; print -r -- \${(M)@:#$PREFIX*}; }; _describe() { compadd -- \${\${(P)2}%%:*}; }; _files() { :; }
      . "$0"`;
    return tool("zsh", "-fc", script, join(SHARE, "zsh/vendor-completions/_gharial"), ...words);
  },
};

describe.each(["bash", "zsh"] as const)("%s completes", (shell) => {
  test.for([
    ["gharial ins", "install installadm"],
    ["gharial install --resume-", "--resume-from"],
    ["gharial install --progress j", "json"],
    ["gharial pkg uninst", "uninstall"],
    ["gharial mirror attach --y", "--yes"],
    ["zoneadm -z boot ha", "halt"],
    ["zlogin -l root ", "web"],
    ["zlogin web ", ""],
    ["beadm umount -f", "-f"],
    ["beadm activate s", "second"],
    ["beadm diff first s", "second"],
    ["beadm list --ro", "--root"],
    ["beadm list -r ", ""],
    ["beadm mount first ", ""],
    ["gharial install --image ", ""],
  ])("%j", ([line, words], { skip }) => {
    if (!findTool(shell)) skip(`needs ${shell}`);
    expect(SHELLS[shell](line.split(" ")).trim()).toBe(words);
  });
});

test("groff finds no fault in the manual pages", ({ skip }) => {
  if (!findTool("groff")) skip("needs groff");
  const pages = readdirSync(join(SHARE, "man/man8")).map((name) => join(SHARE, "man/man8", name));
  expect(pages.length).toBeGreaterThan(20);
  expect(tool("sh", "-c", 'for page; do groff -man -ww -Tutf8 -z "$page" 2>&1; done', "-", ...pages)).toBe("");
});

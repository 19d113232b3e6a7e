import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findTool } from "../../src/base/run.js";
import { repository, tool } from "../support/commands.js";

const SHARE = join(repository, "system/manuals/files/usr/share");

function complete(line: string) {
  const script = `. "$0"; beadm() { echo first; echo second; }; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    _gharial "$1" "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"; echo "\${COMPREPLY[@]}"`;
  return tool("bash", "-c", script, join(SHARE, "bash-completion/completions/gharial"), ...line.split(" ")).trim();
}

test.each([
  ["gharial ins", "install installadm"],
  ["gharial install --resume-", "--resume-from"],
  ["gharial pkg uninst", "uninstall"],
  ["zoneadm -z boot ha", "halt"],
  ["beadm umount -f", "-f"],
  ["beadm activate s", "second"],
  ["gharial install --image ", ""],
])("bash completes %j", (line, words) => expect(complete(line)).toBe(words));

test("groff finds no fault in the manual pages", ({ skip }) => {
  if (!findTool("groff")) skip("needs groff");
  const pages = readdirSync(join(SHARE, "man/man8")).map((name) => join(SHARE, "man/man8", name));
  expect(pages.length).toBeGreaterThan(20);
  expect(tool("sh", "-c", 'for page; do groff -man -ww -Tutf8 -z "$page" 2>&1; done', "-", ...pages)).toBe("");
});

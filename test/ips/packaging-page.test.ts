import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binPath, PROGRAMS, repository, scratch, tool } from "../support/commands.js";

test("the manual's C program is packaged, installed with its library, and runs", () => {
  const folder = scratch();
  const page = readFileSync(join(repository, "docs/ips-packaging.md"), "utf8");
  const blocks = [...page.matchAll(/^```(\w*)\n([^]*?)^```/gm)];
  const inLanguage = (wanted: string) => blocks.flatMap(([, language, text]) => (language === wanted ? text : []));
  const commands = Object.keys(PROGRAMS).map((name) => `${name}() { node ${binPath(name)} "$@"; }`);
  const script = ["exec 2>&1", ...commands, ...inLanguage("sh")].join("\n");
  const output = tool("env", "-C", folder, `HOME=${folder}`, "bash", "-ec", script);

  for (const shown of inLanguage("")) expect(output).toContain(shown);
  expect(output).toContain("Hello from a package");
  expect(output).not.toMatch(/warning/i);
  expect(readFileSync(join(folder, "greet.dep.res"), "utf8")).toContain("restart_fmri=greet.service");
  expect(readFileSync(join(folder, "image/usr/lib/systemd/system/greet.service"), "utf8")).toContain("ExecStart=");
});

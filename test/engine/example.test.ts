import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { repository, scratch, tool } from "../support/commands.js";
import { scratchInMemory } from "./support.js";

test("the example builds a site with the exported engine, resumes in a new process and uses its cache", () => {
  const [source, out] = [scratch(), scratchInMemory()];
  const build = (...args: string[]) =>
    tool(process.execPath, join(repository, "examples/engine-site.js"), source, out, ...args);
  const page = (name: string) => tool("tar", "-xzOf", join(out, "site.tar.gz"), name);
  writeFileSync(join(source, "my notes.txt"), "1 < 2");

  expect(build("--pause-before", "index")).toBe("paused: collect, render\n");
  expect(build("--resume")).toBe("completed: index, pack\n");
  expect([page("my notes.txt"), page("my notes.txt.html")]).toEqual(["1 < 2", expect.stringContaining("1 &#60; 2")]);

  expect(build("--title", "Other")).toBe("completed: collect (cached), render (cached), index, pack\n");
  expect(page("index.html")).toContain("<h1>Other</h1>");

  writeFileSync(join(source, "my notes.txt"), "changed");
  expect(build()).toBe("completed: collect, render, index, pack\n");
});

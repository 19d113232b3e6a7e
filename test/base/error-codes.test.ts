import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { repository, scratch } from "../support/commands.js";

const LIST = "src/base/error-codes.ts";
const read = (path: string) => readFileSync(join(repository, path), "utf8");
const captures = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), ([, word]) => word);
const CODES = captures(read(LIST).split("type OwnCode")[1], /"(.+)"/g);

test("the page on errors has a row for each code, and for no other", () => {
  expect(captures(read("docs/errors.md").split("## Codes")[1], /^\| `(.+?)`/gm).sort()).toEqual(CODES);
});

test("the source uses every code", () => {
  const files = readdirSync(join(repository, "src"), { recursive: true }).map((path) => `src/${path}`);
  const source = files.flatMap((path) => (path.endsWith(".ts") && path !== LIST ? read(path) : [])).join("");
  // These are put together from the kind of thing that is missing.
  expect(CODES.filter((code) => !source.includes(`"${code}"`))).toEqual([
    "no-such-manifest",
    "no-such-profile",
    "no-such-service",
  ]);
});

test("a misspelt code does not compile here, and a program's own code does against the published types", () => {
  const { options } = ts.getParsedCommandLineOfConfigFile(join(repository, "tsconfig.build.json"), {}, ts.sys as never);
  const linesRefusedWith = (extension: string, publish: (text: string) => string) => {
    const folder = scratch();
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
    for (const name of ["errors", "error-codes"])
      writeFileSync(join(folder, name + extension), publish(read(`src/base/${name}.ts`)));
    const use = `import { GharialError, hasCode, InputError } from "./errors.js";
      hasCode(new GharialError("no-space", ""), "no-space", "ENOENT");
      const error = new InputError("no-spaec", "");
      hasCode(error, "ENOEND");
      export const isMine = error.code === "mine";`;
    writeFileSync(join(folder, "use.ts"), use);
    const typeRoots = [join(repository, "node_modules/@types")];
    const program = ts.createProgram([join(folder, "use.ts")], {
      ...options,
      noCheck: false,
      rootDir: folder,
      typeRoots,
    });
    const file = program.getSourceFile(join(folder, "use.ts"));
    return program.getSemanticDiagnostics(file).map(({ start }) => file.getLineAndCharacterOfPosition(start).line + 1);
  };
  expect(linesRefusedWith(".ts", (text) => text)).toEqual([3, 4, 5]);
  const declare = (text: string) => ts.transpileDeclaration(text, { compilerOptions: options }).outputText;
  expect(linesRefusedWith(".d.ts", declare)).toEqual([]);
});

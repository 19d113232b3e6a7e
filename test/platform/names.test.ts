import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { repository } from "../support/commands.js";

const NAME =
  /amd64|x86|x64|i386|i86pc|arm64|aarch64|ttyS\d|ttyAMA|ovmf|\bq35\b|bullseye|bookworm|trixie|forky|debian ?1\d/i;

/** The files outside `src/platform` that may name one, and why. */
const EXCEPTIONS = {
  "ips/depend/elf-needs.ts": "the machines of ELF, whose files a package for any system may hold",
  "ips/payload/store.ts": "the same machines, in IPS's words",
  "ips/image/create.ts": "IPS's variant.arch, also on machines that Gharial does not install",
  "manifest/names/solaris.ts": "Linux's names for Solaris's serial ports",
  "transfer/svr4/package.ts": "the values of ARCH in a SVR4 package",
};

/** Comments may name one, since they give reasons. */
function namesPlatform(source: string): boolean {
  const visit = (node: ts.Node): boolean =>
    ts.isIdentifier(node) || ts.isLiteralExpression(node) || ts.isTemplateLiteralToken(node)
      ? NAME.test(node.text)
      : ts.forEachChild(node, visit) === true;
  return NAME.test(source) && visit(ts.createSourceFile("source.ts", source, ts.ScriptTarget.Latest));
}

test("names are found in code and in messages, and not in comments", () => {
  const sources = ['f("amd64")', "f(`${a} on Debian 12`)", "/trixie/", "isX64", "// amd64\nf()"];
  expect(sources.map(namesPlatform)).toEqual([true, true, true, true, false]);
});

test("only src/platform names an architecture or a Debian release", () => {
  const folder = join(repository, "src");
  const naming = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((path) => /\.tsx?$/.test(path) && !path.startsWith("platform/"))
    .filter((path) => namesPlatform(readFileSync(join(folder, path), "utf8")));
  expect(naming.sort()).toEqual(Object.keys(EXCEPTIONS).sort());
});

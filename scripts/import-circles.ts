// Fails if files of src/ import each other in a circle. Imports of types and lazy imports count too.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import ts from "typescript";

type ImportGraph = ReadonlyMap<string, readonly string[]>;

const circles = findCircles(readImports(process.argv[2] ?? "src"));
for (const circle of circles) console.error(`Import circle: ${circle.join(" -> ")}`);
process.exitCode = circles.length > 0 ? 1 : 0;

function readImports(folder: string): ImportGraph {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((path) => /\.tsx?$/.test(path))
    .map((path) => join(folder, path))
    .sort();
  const bySpecifier = new Map(files.map((file) => [file.replace(/\.tsx?$/, ".js"), file]));
  const importsOf = (file: string): string[] =>
    ts
      .preProcessFile(readFileSync(file, "utf8"))
      .importedFiles.flatMap(({ fileName }) => bySpecifier.get(join(dirname(file), fileName)) ?? []);
  return new Map(files.map((file) => [file, importsOf(file)]));
}

/** One circle for each import that leads back to a file on the way to it. */
function findCircles(graph: ImportGraph): string[][] {
  const found: string[][] = [];
  const visited = new Set<string>();
  function visit(file: string, importers: readonly string[]): void {
    if (importers.includes(file)) found.push([...importers.slice(importers.indexOf(file)), file]);
    if (visited.has(file)) return;
    visited.add(file);
    for (const imported of new Set(graph.get(file))) visit(imported, [...importers, file]);
  }
  for (const file of graph.keys()) visit(file, []);
  return found;
}

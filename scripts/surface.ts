// What programs can lean on, as lines: flags, exports, and the members of JSON output.
import { readFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import ts from "typescript";
import { flagsOf, flatten, type Help, takesValue } from "./manuals/help.js";

const SOURCE = resolve("src");
const DEEPEST = 7;
/** What prints JSON, and which of its arguments. */
const PRINTERS = new Map(Object.entries({ printJson: 0, "reporting.result": 0, printListing: 1 }));

export function flagLines(root: Help): string[] {
  return flatten(root).flatMap(({ words, aliases, options }) => {
    const command = ["gharial", ...words].join(" ");
    return [
      command,
      ...aliases.map((alias) => `${command} as ${alias}`),
      ...options.flatMap((option) =>
        flagsOf(option).map((flag) => `${command} ${flag}${takesValue(option) ? " VALUE" : ""}`),
      ),
    ].filter((line) => !/ (-h|--help)$/.test(line));
  });
}

export function typeLines(): { api: string[]; json: string[] } {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8")) as { exports: object };
  const entries = Object.keys(exports).filter((name) => !name.endsWith(".json"));
  const { options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile("tsconfig.json", (path) => ts.sys.readFile(path)).config,
    ts.sys,
    ".",
  );
  const program = ts.createProgram([join(SOURCE, "library/index.ts"), join(SOURCE, "cli/main.ts")], options);
  const checker = program.getTypeChecker();

  const exported = entries.flatMap((entry) => {
    const file = program.getSourceFile(join(SOURCE, "library", `${entry === "." ? "index" : entry}.ts`));
    const module = file && checker.getSymbolAtLocation(file);
    return (module ? checker.getExportsOfModule(module) : []).map((alias) => ({
      name: `${join("gharial", entry)} ${alias.name}`,
      symbol: alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias,
    }));
  });
  const declared = exported.flatMap(({ symbol }) =>
    symbol.flags & ts.SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(symbol) : [],
  );
  const api = exported.flatMap(({ name, symbol }) => [
    name,
    ...(symbol.flags & ts.SymbolFlags.Type
      ? members(checker, name, checker.getDeclaredTypeOfSymbol(symbol), declared)
      : []),
    ...(symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Function | ts.SymbolFlags.Variable)
      ? members(checker, name, checker.getTypeOfSymbol(symbol), declared)
      : []),
  ]);

  const json: string[] = [];
  const visit = (node: ts.Node): void => {
    const value = ts.isCallExpression(node) ? node.arguments[PRINTERS.get(node.expression.getText()) ?? -1] : undefined;
    const name = `${relative(join(SOURCE, "cli"), node.getSourceFile().fileName).replace(/\.ts$/, "")} `;
    if (value) json.push(...members(checker, name, checker.getTypeAtLocation(value), []));
    node.forEachChild(visit);
  };
  for (const file of program.getSourceFiles()) if (file.fileName.startsWith(join(SOURCE, "cli"))) visit(file);
  return { api, json };
}

/** Each member that we declare, and each parameter, down to the types in `elsewhere`, which have lines of their own. */
function members(
  checker: ts.TypeChecker,
  path: string,
  type: ts.Type,
  elsewhere: readonly ts.Type[],
  depth: number = 0,
): string[] {
  const below = (suffix: string, inner: ts.Type): string[] =>
    elsewhere.includes(checker.getNonNullableType(inner)) || isClass(checker.getNonNullableType(inner))
      ? []
      : members(checker, path + suffix, inner, [...elsewhere, type], depth + 1);
  if (depth > DEEPEST || type.aliasSymbol?.getJsDocTags().some(({ name }) => name === "opaque")) return [];
  if (type.isUnion())
    return type.types.flatMap((one) =>
      elsewhere.includes(one) || isClass(one) ? [] : members(checker, path, one, elsewhere, depth),
    );
  if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return [];
  const item = type.getNumberIndexType() ?? type.getStringIndexType();
  if (item) return below("[]", item);
  const ofSignatures = [...type.getCallSignatures(), ...type.getConstructSignatures()]
    .filter(({ declaration }) => isOurs(declaration) && !path.includes("()"))
    .flatMap((signature) => [
      ...signature.parameters.flatMap((parameter, index) => [
        `${path}(${index})`,
        ...below(`(${index})`, checker.getTypeOfSymbol(parameter)),
      ]),
      ...below("()", checker.getAwaitedType(signature.getReturnType()) ?? signature.getReturnType()),
    ]);
  // The members of a `Record` over names have no declaration.
  const ofProperties = type
    .getProperties()
    .filter(
      ({ name, declarations }) => !/^(#|__@|prototype$)/.test(name) && (!declarations?.[0] || isOurs(declarations[0])),
    )
    .flatMap((property) => [
      `${path}.${property.name}`,
      ...below(`.${property.name}`, checker.getTypeOfSymbol(property)),
    ]);
  return [...ofSignatures, ...ofProperties];
}

/** An exported class has lines of its own, and any other can only be passed on. */
function isClass(type: ts.Type): boolean {
  return ((type.getSymbol()?.flags ?? 0) & ts.SymbolFlags.Class) !== 0;
}

function isOurs(declaration: ts.Declaration | undefined): boolean {
  if (!declaration?.getSourceFile().fileName.startsWith(SOURCE)) return false;
  return !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);
}

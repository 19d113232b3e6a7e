import { dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

const SOURCE = fileURLToPath(new URL("../src", import.meta.url));

/** The folders of `src/`. Each may import only from rows above its own. */
const ROWS = [
  ["base"],
  ["platform"],
  ["block"],
  ["dialogue", "engine", "vm"],
  ["storage", "archive"],
  ["manifest", "boot"],
  ["be"],
  ["target", "ips", "configure", "keys"],
  ["transfer"],
  ["install", "recovery"],
  ["zone", "interview"],
  ["update", "construct", "netinstall"],
  ["tui", "web"],
  ["cli", "library"],
];

/** @param {string} path */
const folderOf = (path) => relative(SOURCE, path).split(sep)[0] ?? "";

/** @param {string} folder */
const rowOf = (folder) => ROWS.findIndex((row) => row.includes(folder));

/** @type {import("eslint").Rule.RuleModule} */
export const importOrder = {
  meta: {
    type: "problem",
    schema: [],
    messages: {
      upward: "{{from}}/ may not import from {{to}}/. Declare a small interface and let cli/ pass it in.",
    },
  },
  create(context) {
    const from = folderOf(context.filename);
    /** @param {{ source?: import("estree").Expression | null }} node */
    function check({ source }) {
      if (source?.type !== "Literal" || typeof source.value !== "string" || !source.value.startsWith(".")) return;
      const to = folderOf(resolve(dirname(context.filename), source.value));
      if (to === from || (rowOf(to) >= 0 && rowOf(to) < rowOf(from))) return;
      context.report({ node: source, messageId: "upward", data: { from, to } });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

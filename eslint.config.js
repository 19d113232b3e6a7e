import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";
import { importOrder } from "./scripts/import-order.js";

export default defineConfig(
  { ignores: ["dist", "out", "test/**/fixtures"] },
  js.configs.recommended,
  tseslint.configs.strictTypeChecked,
  {
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { gharial: { rules: { "import-order": importOrder } } },
    rules: {
      "no-undef": "off",
      "no-control-regex": "off",
      eqeqeq: "error",
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", ignoreRestSiblings: true, ignoreUsingDeclarations: true },
      ],
    },
  },
  {
    files: ["{src,scripts,bench}/**/*.{ts,tsx}"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "max-lines": ["error", { max: 400 }],
    },
  },
  { files: ["src/**"], rules: { "gharial/import-order": "error", "no-console": "error" } },
  {
    files: ["src/**"],
    ignores: ["src/{cli,tui,web}/**"],
    rules: {
      "no-restricted-properties": [
        "error",
        ...["exit", "exitCode", "stdout", "stderr"].map((property) => ({
          object: "process",
          property,
          message: "Only the front ends print or exit: return data, log or throw.",
        })),
      ],
    },
  },
  {
    files: ["src/**"],
    ignores: ["src/base/run.ts"],
    rules: {
      "no-restricted-imports": [
        "error",
        { name: "node:child_process", message: "Use base/run." },
        ...["node:fs", "node:fs/promises"].map((name) => ({
          name,
          importNames: ["rm", "rmSync", "cp", "cpSync"],
          message: "Node's releases disagree about these. Use base/files.",
        })),
      ],
    },
  },
  {
    files: ["src/**"],
    rules: {
      "no-restricted-syntax": [
        "error",
        {
          selector: "CallExpression[callee.name='mkdirSync'] Property[key.name='recursive']",
          message: "Use makeFolders from base/files.",
        },
        {
          selector: "MemberExpression[object.name='JSON'][property.name='parse']",
          message: "Use StoredFormat or parseJson from base/json, which validate what they read.",
        },
      ],
    },
  },
  {
    files: ["test/**", "examples/**", "*.config.*"],
    extends: [tseslint.configs.disableTypeChecked],
    languageOptions: { parserOptions: { projectService: false } },
  },
);

import { join } from "node:path";
import fc from "fast-check";
import { IntlMessageFormat } from "intl-messageformat";
import { describe, expect, test } from "vitest";
import { GiB, MiB } from "../../src/base/size.js";
import { LANGUAGES, Language, languageOf } from "../../src/dialogue/language.js";
import { repository } from "../support/commands.js";

const silent = (code) => new Language(code, { en: {}, de: {}, ja: {} });

test.each([
  [{ LANG: "de_AT.UTF-8" }, "de"],
  [{ LANG: "de_DE", LC_MESSAGES: "ja_JP.eucJP" }, "ja"],
  [{ LANG: "de_DE", LC_ALL: "C" }, "en"],
  [{ LANG: "DE", LC_ALL: "" }, "de"],
  [{ LANG: "fr_FR.UTF-8" }, "en"],
  [{}, "en"],
])("%j is %s", (env, code) => expect(languageOf(env)).toBe(code));

test.each([
  ["de", "8,5 GB", 8.5 * GiB],
  ["de", "8.500 mb", 8500 * MiB],
  ["de", "8.5 GB", undefined],
  ["en", "8.5G", 8.5 * GiB],
  ["en", "8,500 MiB", 8500 * MiB],
  ["en", "8,5 GB", undefined],
  ["ja", "８．５　ＧＢ", 8.5 * GiB],
  ["en", "8", undefined],
  ["en", "-8G", undefined],
])("in %s, %s is %s bytes", (code, text, bytes) => expect(silent(code).parseSize(text)).toBe(bytes));

test("a size is shown in the language's form, and reads back", () => {
  expect(LANGUAGES.map((code) => silent(code).size(8.5 * GiB))).toEqual(["8.5 GiB", "8,5 GiB", "8.5 GiB"]);
  const readsBack = fc.property(fc.constantFrom(...LANGUAGES), fc.integer({ min: 1, max: 2 ** 50 }), (code, bytes) => {
    const language = silent(code);
    expect(Math.abs(language.parseSize(language.size(bytes)) / bytes - 1)).toBeLessThan(0.05);
  });
  fc.assert(readsBack, { seed: 1 });
});

describe.each(["interview/messages", "web/console/messages", "dialogue/phrases"])("%s", (folder) => {
  const load = async (code) => (await import(join(repository, "src", folder, `${code}.ts`)))[code];
  const argumentsIn = (nodes) =>
    nodes.flatMap(({ type, value, options = {} }) => [
      ...(type === 0 || value === undefined ? [] : [value]),
      ...Object.values(options).flatMap((option) => argumentsIn(option.value)),
    ]);
  const signatures = async (code) =>
    Object.entries(await load(code)).map(([key, text]) => [
      key,
      new Set(argumentsIn(new IntlMessageFormat(text, code).getAst())),
    ]);

  test.each(["de", "ja"])("take the same arguments in %s", async (code) => {
    expect(await signatures(code)).toEqual(await signatures("en"));
  });
});

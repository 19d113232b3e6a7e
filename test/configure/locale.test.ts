import { beforeEach, expect, test } from "vitest";
import { configureLocale } from "../../src/configure/locale.js";
import { skipUnlessRoot } from "../support/commands.js";
import { bareSystem, contextFor } from "./support.js";

beforeEach(skipUnlessRoot);

test("the C library finds locales that Debian lists under another spelling, or not at all", async () => {
  const { system, sh } = await bareSystem();
  await system.namespace.mount({ source: "locales", type: "tmpfs" }, system.resolve("/usr/lib/locale"));
  const localeCategories = { LC_TIME: "sr_RS.utf8@latin", LC_NUMERIC: "de_CH.iso885915" };
  await configureLocale(await contextFor(system, { locale: "en_IN.UTF-8", localeCategories }));
  expect(system.read("/etc/locale.gen")).toBe("\nen_IN UTF-8\nsr_RS@latin UTF-8\nde_CH.ISO-8859-15 ISO-8859-15\n");
  expect(
    await sh("unset LC_ALL; set -a; . /etc/default/locale; locale charmap int_curr_symbol numeric-codeset day 2>&1"),
  ).toMatch(/^UTF-8\nINR \nISO-8859-15\nnedelja;/);
});

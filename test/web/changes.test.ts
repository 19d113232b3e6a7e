import { beforeEach, expect, test } from "vitest";
import { BootEnvironments } from "../../src/library/be.js";
import { audit, click, onPage } from "../support/browser.js";
import { gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { consoleOn, tab } from "../support/console.js";
import { loaderView, nativeListing, shellFiles, systemImage, withFiles } from "../support/pools.js";
import { rmSync } from "node:fs";

beforeEach(skipUnlessRoot);

/** With `isChain`, each is made from the one before it. */
async function imageWith(names: string[], isChain = false) {
  const pool = await systemImage({ files: shellFiles() });
  await using bes = await BootEnvironments.open({ pool });
  for (const [index, name] of names.entries()) await bes.create(name, { from: isChain ? names[index - 1] : undefined });
  return pool;
}

test("an action is refused if its name has come to mean another boot environment", async () => {
  const pool = await imageWith(["a", "b"]);
  const { page, beadm } = await consoleOn(pool);
  await using bes = await BootEnvironments.open({ pool });
  const swap = async () => {
    for (const [from, to] of ["a c", "b a", "c b"].map((pair) => pair.split(" "))) await bes.rename(from, to);
  };
  const refusal = (text) =>
    page
      .getByRole("alert")
      .getByText(new RegExp(`${text}.*a has been renamed to b`, "s"))
      .waitFor();
  await page.getByText("3 boot environments").waitFor();
  const before = await beadm("list", "-H", "-o", "flags");

  await click(page, "Destroy: a");
  await onPage(page, "Destroy a?");
  await swap();
  await click(page, "Destroy");
  await refusal("a was not destroyed");
  await audit(page, "refused");
  await click(page, "Rename: a");
  await page.getByLabel("New name").fill("z");
  await swap();
  await click(page, "Rename");
  await refusal("a was not renamed");
  await swap();
  await click(page, "Activate: a");
  await refusal("a was not activated");
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/a", "ROOT/b", "ROOT/first"]);
  expect(await beadm("list", "-H", "-o", "flags")).toBe(before);
});

test("a boot for once can be called off, and a waiting update is never dropped without a warning", async () => {
  const pool = await imageWith(["b"]);
  const { page } = await consoleOn(pool);
  await click(page, "Boot once: b");
  await click(page, "Call off: b");
  await page.getByText("b no longer boots next").waitFor();
  expect(loaderView(pool).once).toBeUndefined();

  await gharial(["update", "-r", pool, "--", "sh", "-c", "echo x >/etc/x"], { env: { TMPDIR: scratch() } });
  await click(page, "Boot once: b");
  await page.getByText("the update first-1 has been set to boot meanwhile").waitFor();
  for (const [button, warning] of [
    ["Activate: b", "The update first-1 waits for its trial boot, and this calls that off"],
    ["Activate: first-1", "this skips the trial"],
    ["Destroy: first-1", "The update is lost with it"],
  ]) {
    await click(page, button);
    await page.getByText(warning).waitFor();
    await click(page, "Back");
  }
  await click(page, "Boot once: b");
  await onPage(page, "Boot b once?");
  await audit(page, "waiting");
  expect(loaderView(pool).once.name).toBe("first-1");
  await click(page, "Boot once");
  await page.getByText("b boots next time only").waitFor();
  expect(loaderView(pool).once.name).toBe("b");

  await click(page, "Boot once: first-1");
  await page.getByText("first-1 boots next, on trial").waitFor();
  await tab(page, "Updates");
  await onPage(page, "Updates");
  await click(page, "Call off: first-1");
  await page.getByText("first-1 no longer boots next").waitFor();
  expect(loaderView(pool).once).toBeUndefined();
});

test("a long line is drawn and told in full, and a failure at its end is seen and keeps the focus", async () => {
  const names = Array.from({ length: 14 }, (_, index) => `be${index + 1}`);
  const pool = await imageWith(names, true);
  await withFiles(pool, "ROOT/be14", (root) => rmSync(`${root}/boot`, { recursive: true }));
  const { page } = await consoleOn(pool);
  await page.getByRole("rowheader", { name: /^be14 .*descends from be13/ }).waitFor();
  const lefts = await page
    .locator("tbody th > div")
    .evaluateAll((all) => all.map((one) => Math.round(one.getBoundingClientRect().left)));
  expect(lefts).toEqual([...new Set(lefts)].sort((a, b) => a - b));

  const button = page.getByRole("button", { name: "Activate: be14" });
  await button.focus();
  await page.keyboard.press("Enter");
  const alert = page.getByRole("alert").filter({ hasText: /be14 was not activated.*no kernel/s });
  await alert.waitFor();
  const isInSight = (element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
  };
  expect([await alert.evaluate(isInSight), await button.evaluate(isInSight)]).toEqual([true, true]);
  expect(await button.evaluate((element) => element === document.activeElement)).toBe(true);
  await audit(page, "failure");

  // This button goes away with its success, and its row takes the focus.
  await click(page, "Activate: be13");
  await page.getByText("be13 boots from now on").waitFor();
  expect(await page.locator(":focus").innerText()).toMatch(/^be13/);

  await click(page, "Destroy: be9");
  await click(page, "Destroy");
  await page.getByRole("rowheader", { name: /^be10 .*descends from be8/ }).waitFor();
  await click(page, "Compare: be10");
  await page.getByText("Nothing is different").waitFor();
  await page.getByLabel("Compared with: Type to search").fill("be14");
  await page.keyboard.press("Enter");
  await page.getByRole("row", { name: "/boot added" }).waitFor();
});

test("a bad name is told the rule that it breaks", async () => {
  const { page } = await consoleOn(await imageWith(["a"]));
  await click(page, "Rename: a");
  for (const [name, rule] of [
    ["-x", 'cannot start with "-"'],
    ["", "cannot be empty"],
    ["a b", "cannot contain a space"],
    ["grün", 'cannot contain "ü"'],
    ["x".repeat(65), "at most 64"],
  ]) {
    await page.getByLabel("New name").fill(name);
    await page.keyboard.press("Enter");
    await page.getByText(rule).waitFor();
  }
});

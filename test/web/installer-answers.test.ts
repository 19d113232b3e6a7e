import { beforeEach, expect, test } from "vitest";
import { audit, click, onPage, openPage, startSite } from "../support/browser.js";
import { skipUnlessRoot } from "../support/commands.js";
import { diskOfOtherDebian, installableAnswers, standInAnswers, usedDisk } from "../support/interview.js";

beforeEach(skipUnlessRoot);

async function open(file, disk) {
  const page = await openPage((await startSite(["install", "--web", file, "--disk", disk.path, "--no-cache"])).url);
  const next = async (title, fill = async () => undefined) => {
    await onPage(page, title);
    await page.locator(".busy").waitFor({ state: "detached" });
    await fill();
    await click(page, "Next");
  };
  return { page, next };
}

test("saved answers come back on another disk, a search without a match chooses nothing, and a password can go", async () => {
  const passwordHash = `$6$salt$${"x".repeat(86)}`;
  const file = await standInAnswers({
    target: { disks: [{ serial: "GONE", pool: "rpool" }] },
    system: { root: { passwordHash }, users: [{ name: "ann", sudo: true, passwordHash }] },
  });
  const { page, next } = await open(file, usedDisk());
  const search = async (label, text) => {
    await page.getByLabel(`${label}: Type to search`).clear();
    await page.keyboard.type(text);
    await page.keyboard.press("Enter");
  };
  await next("Welcome");
  await onPage(page, "keyboard");
  await search("Layout", "Arrakis");
  await page.getByText("Nothing matches.").waitFor();
  expect(await page.locator("#keyboard").inputValue()).toBe("us");
  await audit(page, "no-match");
  await search("Layout", "French");
  await next("A fresh install");
  await next("Where should", async () => expect(await page.getByLabel("Free space").isChecked()).toBe(true));
  await next("network");
  await onPage(page, "Where are you");
  await search("Time zone", "Munich");
  await next("Who will", async () => {
    await audit(page, "saved-passwords");
    await page.getByRole("button", { name: "Remove" }).last().click();
    await expect.poll(() => page.getByRole("button", { name: "Remove" }).count()).toBe(1);
  });
  await next("What should", async () => expect(await page.getByLabel("Debian 13").isChecked()).toBe(true));
  await onPage(page, "Is this right");
  expect(await page.getByRole("main").innerText()).toMatch(/User\s+ann, sudo\n.*Europe\/Berlin.*Keyboard\s+fr\n/s);
});

test("the summary and the last page warn of another Debian's ESP", async () => {
  const { page, next } = await open(installableAnswers().file, diskOfOtherDebian());
  const warning = page.getByText("Secure Boot will refuse this system");
  for (const title of ["Welcome", "keyboard", "A fresh install"]) await next(title);
  await next("Where should", () => page.getByLabel("Free space").check());
  for (const title of ["network", "Where are you", "Who will", "What should"]) await next(title);
  await next("Is this right", async () => {
    await warning.waitFor();
    await page.getByRole("listitem").filter({ hasText: "gains the new loader" }).waitFor();
    await audit(page, "summary-warning");
  });
  await click(page, "Install");
  await onPage(page, "All done");
  await warning.waitFor();
  await audit(page, "finish-warning");
});

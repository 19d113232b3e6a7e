import { beforeEach, expect, test } from "vitest";
import { click, onPage, openPage, startSite } from "../support/browser.js";
import { skipUnlessRoot } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { standInAnswers } from "../support/interview.js";

beforeEach(skipUnlessRoot);

test("in the installer, text that is being typed outlasts a reload, and the browser stores none of it", async () => {
  const site = await startSite([
    "install",
    "--web",
    await standInAnswers(),
    "--disk",
    standInDisk().path,
    "--no-cache",
  ]);
  const page = await openPage(site.url);
  const pass = async (...titles) => {
    for (const title of titles) {
      await onPage(page, title);
      await page.locator(".busy").waitFor({ state: "detached" });
      await click(page, "Next");
    }
  };
  await pass("Welcome");
  await page.getByLabel("Layout: Type to search").fill("germ");
  await page.reload();
  await expect.poll(() => page.getByLabel("Layout", { exact: true }).inputValue()).toBe("de");

  await pass("keyboard", "A fresh install", "Where should");
  await page.getByLabel("Host name").fill("half-typed");
  await page.reload();
  await expect.poll(() => page.getByLabel("Host name").inputValue()).toBe("half-typed");

  await pass("network", "Where are you");
  await page.getByLabel("Password", { exact: true }).fill("canary");
  const stored = page.waitForEvent("console");
  await page.addInitScript("console.log(JSON.stringify([sessionStorage, localStorage, history.state, location.href]))");
  await page.reload();
  expect((await stored).text()).not.toMatch(/canary|half-typed/);

  await onPage(page, "Who will");
  site.child.kill("SIGINT");
  await page.getByText("This has ended").waitFor();
});

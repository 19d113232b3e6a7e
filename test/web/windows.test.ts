import { beforeEach, expect, test } from "vitest";
import { click, onPage } from "../support/browser.js";
import { skipUnlessRoot } from "../support/commands.js";
import { consoleOn, tab } from "../support/console.js";
import { nativeListing, systemImage } from "../support/pools.js";
import { BootEnvironments } from "../../src/library/be.js";

beforeEach(skipUnlessRoot);

async function start() {
  const pool = await systemImage();
  {
    await using bes = await BootEnvironments.open({ pool });
    for (const name of ["a", "b"]) await bes.create(name);
  }
  const started = await consoleOn(pool);
  /** Such a window starts with a copy of the first one's storage, as a duplicated tab does. */
  const open = async (url) =>
    (await Promise.all([started.page.waitForEvent("popup"), started.page.evaluate((to) => void open(to), url)]))[0];
  return { ...started, pool, open };
}

test("each window keeps its own question and its own text, also through a reload", async () => {
  const { page, site, pool, open } = await start();
  await click(page, "Destroy: a");
  const other = await open(site.url);
  await click(other, "Destroy: b");
  await onPage(other, "Destroy b?");
  await page.reload();
  await onPage(page, "Destroy a?");

  await click(other, "Back");
  await click(other, "Rename: b");
  await other.getByLabel("New name").fill("half");
  await click(page, "Destroy");
  await page.getByText("a is destroyed").waitFor();
  expect((await nativeListing(pool)).datasets).toEqual(["ROOT/b", "ROOT/first"]);
  await other.reload();
  await expect.poll(() => other.getByLabel("New name").inputValue()).toBe("half");
  expect(await other.getByText("is destroyed").count()).toBe(0);
});

test("each page has an address, and Back and Forward move between them", async () => {
  const { page, site, open } = await start();
  await tab(page, "Zones");
  await onPage(page, "Zones");
  await tab(page, "Boot environments");
  await click(page, "Destroy: a");
  await onPage(page, "Destroy a?");
  const question = page.url();
  for (const title of ["Boot environments", "Zones"]) {
    await page.goBack();
    await onPage(page, title);
  }
  await page.goForward();
  await onPage(page, "Boot environments");

  const other = await open(question);
  await click(other, "Destroy");
  await page.getByText("2 boot environments").waitFor();
  await page.goForward();
  await page.getByText("no longer exists").waitFor();
  await page.goto(`${site.url}#nowhere/%`);
  await page.waitForURL(`${site.url}#environments`);

  // The console forgets the windows that have been silent for longest, and an open one finds its way back.
  await tab(page, "Zones");
  await onPage(page, "Zones");
  for (let id = 0; id < 60; id++)
    await fetch(`${site.url}go?window=${id}`, { method: "POST", body: '{"address":"clients"}' });
  await expect.poll(async () => (await tab(page, "Updates"), page.getByRole("heading").innerText())).toBe("Updates");
});

import { beforeEach, expect, test } from "vitest";
import { aptSystem, postinst } from "../support/apt.js";
import { audit, click } from "../support/browser.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { consoleOn, tab } from "../support/console.js";
import { loaderView, nativeListing } from "../support/pools.js";

beforeEach(skipUnlessRoot);

async function start() {
  const system = await aptSystem();
  system.publish("shop", { version: "1" });
  await system.install("shop");
  const started = await consoleOn(system.image);
  await tab(started.page, "Updates");
  return { ...system, ...started };
}

test("the page says how an update ended: with nothing, with a failure, or with a boot environment", async () => {
  const { page, publish, image } = await start();
  await click(page, "Update");
  const nothing = page.getByText("There was nothing to update");
  expect(await nothing.getAttribute("class")).toBe("note plain");

  publish("shop", { version: "2", files: postinst("echo 'no database'; exit 1") });
  await click(page, "Update");
  await page.getByText(/^The update of .* failed: the package shop failed: .*no database/).waitFor();
  await page.getByText(/^The update failed\..*the package shop/s).waitFor();
  await audit(page, "update-failed");

  publish("shop", { version: "3" });
  await click(page, "Look for updates");
  await page.getByRole("row", { name: "M shop 1 -> 3" }).waitFor();
  await click(page, "Update");
  await page.getByText("The update is ready in first-1, with one changed package").waitFor();
  expect([loaderView(image).once.name, await page.getByRole("alert").count()]).toEqual(["first-1", 0]);
  await audit(page, "update-done");
});

test.each([
  ["SIGINT", "The update was stopped. It left no boot environment"],
  ["SIGKILL", "It is not known how the update went"],
])("an update that is stopped by its button, or by %s, does not seem to go on", async (signal, words) => {
  const { page, publish, site, image, env } = await start();
  publish("shop", { version: "2", files: postinst("echo migrating; sleep 600") });
  await click(page, "Update");
  await page.getByRole("log").getByText("migrating").waitFor();
  await click(page, "Stop");
  await page.getByText("The update was stopped").waitFor();
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/first"]);

  await click(page, "Update");
  await page.getByRole("progressbar").waitFor();
  await page.getByRole("log").getByText("migrating").waitFor();
  site.child.kill(signal);
  await page.getByText(words).waitFor();
  expect(await page.getByRole("progressbar").count()).toBe(0);
  await audit(page, `update-${signal}`);
  await site.done;
  const status = JSON.parse((await gharial(["status", "--json"], { env })).stdout);
  expect(status).toMatchObject({ next: "first", failedUpdate: null });
});

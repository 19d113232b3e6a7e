import { beforeEach, expect, test } from "vitest";
import { Progress } from "../../src/netinstall/progress.js";
import { Store } from "../../src/netinstall/store.js";
import { audit, click, onPage, openPage, startSite } from "../support/browser.js";
import { bin, scratch, skipUnlessRoot } from "../support/commands.js";
import { tab } from "../support/console.js";
import { standInStore } from "../support/install-server.js";
import { loaderView, nativeListing, shellFiles, systemImage, writeIn } from "../support/pools.js";

beforeEach(skipUnlessRoot);

test("boot environments show as a family tree, and can be changed", async () => {
  const image = await systemImage();
  const beadm = async (...args) => (await bin("beadm", ["-r", image, ...args])).stdout;
  await beadm("create", "-d", "<script>alert(1)</script>", "second");
  await beadm("create", "other");
  await beadm("create", "-e", "second", "third");
  await writeIn(image, "ROOT/third", { "etc/<b>new": "" });
  const page = await openPage((await startSite(["console", "-r", image])).url);
  await page.getByText("<script>alert(1)</script>").waitFor();
  const tree = page
    .locator("tbody th > div")
    .evaluateAll((all) => all.map((one) => `${one.style.getPropertyValue("--depth")} ${one.firstChild.textContent}`));
  expect(await tree).toEqual(["0 first", "1 second", "2 third", "1 other"]);
  await audit(page, "environments");

  await click(page, "Compare: third");
  await page.getByRole("row", { name: "/etc/<b>new" }).waitFor();
  await audit(page, "compare");
  await click(page, "Back");
  await click(page, "Activate: second");
  await page.getByText("second boots from now on").waitFor();
  await click(page, "Boot once: third");
  await page.getByText("third boots next time only").waitFor();
  await click(page, "Rename: other");
  await page.getByLabel("New name").fill("first");
  await click(page, "Rename");
  await page.getByText("That name is taken").waitFor();
  await page.getByLabel("New name").fill("spare");
  await click(page, "Rename");
  await click(page, "Destroy: first");
  await onPage(page, "Destroy first?");
  await audit(page, "destroy");
  await click(page, "Destroy");
  await page.getByText("3 boot environments").waitFor();
  expect(await beadm("list", "-H", "-o", "name,flags")).toBe("second;R\nspare;\nthird;T\n");
  expect((await nativeListing(image)).datasets).toEqual(["ROOT/second", "ROOT/spare", "ROOT/third"]);
  expect(JSON.stringify(loaderView(image))).toContain("spare");
});

test("a failed update, the zones and the network's clients show, as text", async () => {
  const image = await systemImage({ files: shellFiles() });
  const { store } = await standInStore();
  const progress = new Progress(new Store(store));
  const status = {
    mac: "52:54:00:00:00:01",
    state: "installing",
    time: new Date().toISOString(),
    step: "transfer",
    percent: 40,
    message: "<i>half</i>",
  };
  progress.write(status);
  progress.appendLog(status.mac, ["<h1>a line</h1>"]);
  await bin("zonecfg", ["-z", "web", `create; set zonepath=${scratch()}/web`], { env: { GHARIAL_POOL: image } });
  const page = await openPage((await startSite(["console", "-r", image, "--store", store])).url);

  await tab(page, "Updates");
  await click(page, "Update");
  await page.getByText(/^The update of .* failed: .*apt-get/).waitFor();
  await audit(page, "updates");
  await tab(page, "Zones");
  await page.getByRole("row", { name: /web.*configured/ }).waitFor();
  await audit(page, "zones");
  await tab(page, "Network installs");
  await page.getByRole("row", { name: /<i>half<\/i>.*transfer 40%/ }).waitFor();
  await audit(page, "clients");
  progress.write({ ...status, percent: 80 });
  await page.getByText("transfer 80%").waitFor();
  await click(page, `Log: ${status.mac}`);
  await page.getByRole("log").getByText("<h1>a line</h1>").waitFor();
});

import { rmSync, writeFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { Progress } from "../../src/netinstall/progress.js";
import { Store } from "../../src/netinstall/store.js";
import { audit, click, onPage } from "../support/browser.js";
import { bin, gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { consoleOn, tab } from "../support/console.js";
import { systemImage, writeIn } from "../support/pools.js";

beforeEach(skipUnlessRoot);

const macOf = (number) => `52:54:00:00:00:${number.toString(16).padStart(2, "0")}`;

/** 255 machines. The one that failed was heard first, and the record of another is cut short. */
function busyStore() {
  const store = new Store(scratch());
  store.prepare();
  const progress = new Progress(store);
  for (let number = 0; number < 255; number++) {
    const time = new Date(Date.UTC(2026, 0, 1, 0, number === 250 ? -1 : number)).toISOString();
    const outcome = number === 250 ? { state: "failed", message: "no disk fits" } : { state: "installing" };
    progress.write({ mac: macOf(number), time, manifest: "web", ...outcome });
  }
  writeFileSync(store.secret("clients", "5254000000fb.json"), '{"mac":"52:54');
  progress.appendLog(
    macOf(250),
    Array.from({ length: 1500 }, (_, index) => `line ${index + 1}`),
  );
  return store.folder;
}

test("of many machines the failures come first, a filter finds any, and every cut is said", async () => {
  const store = busyStore();
  const { page } = await consoleOn(await systemImage(), ["--store", store]);
  const rows = () => page.getByRole("rowheader").allInnerTexts();
  await tab(page, "Network installs");
  await page.getByText("The first 200 of 255 rows are shown").waitFor();
  expect((await rows()).slice(0, 3)).toEqual([
    expect.stringMatching(/:fa\s*failed\s*no disk fits/),
    expect.stringMatching(/:fb\s*unreadable.*cut short/s),
    expect.stringMatching(/:00\s*installing/),
  ]);
  await click(page, "Show more");
  await page.getByText(macOf(254)).waitFor();
  await page.getByLabel("Filter").pressSequentially("WEB 00:f");
  await page.getByText("Machines that match: 14 of 255").waitFor();
  await audit(page, "machines");

  await click(page, `Log: ${macOf(250)}`);
  await page.getByText("Lines 501 to 1,500 are shown").waitFor();
  await audit(page, "machine-log");
  await click(page, "Show all lines");
  await expect.poll(() => page.getByRole("log").innerText()).toMatch(/^line 1\n.*line 1500$/s);

  rmSync(store, { recursive: true });
  await click(page, "Back");
  await page.getByRole("alert").getByText(store).waitFor();
  expect(await gharial(["console", "-r", await systemImage(), "--store", store])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(`${store} does not exist`),
  });
});

test("in German, the states of zones and machines and the common failures are German", async () => {
  const pool = await systemImage();
  await bin("zonecfg", ["-z", "web", `create; set zonepath=${scratch()}/web`], { env: { GHARIAL_POOL: pool } });
  await bin("beadm", ["-r", pool, "create", "second"]);
  const { page } = await consoleOn(pool, ["--store", busyStore()], { LANG: "de_DE.UTF-8" });
  await click(page, "Löschen: first");
  await click(page, "Löschen");
  await page.getByRole("alert").getByText("first wurde nicht gelöscht. Sie ist der Standard").waitFor();
  await tab(page, "Zonen");
  await page.getByRole("rowheader", { name: /web\s*eingerichtet/ }).waitFor();
  await tab(page, "Netzinstallationen");
  await page.getByLabel("Filter").fill("gescheitert");
  await page.getByText("Passende Rechner: 1 von 255").waitFor();
  expect(await page.getByRole("main").innerText()).not.toMatch(/failed|installing|unreadable/);
});

test("a new kernel's modules are one row of a comparison, and hide nothing", async () => {
  const pool = await systemImage({ files: { "usr/lib/modules/6.1/old.ko": "", "var/lib/shop/orders": "1" } });
  await bin("beadm", ["-r", pool, "create", "second"]);
  const modules = Array.from({ length: 400 }, (_, index) => [`usr/lib/modules/6.2/m${1000 + index}.ko`, ""]);
  await writeIn(pool, "ROOT/second", { ...Object.fromEntries(modules), "var/lib/shop/orders": "2", "etc/a #b/c": "" });
  const { page } = await consoleOn(pool);
  await click(page, "Compare: second");
  await page.getByRole("row", { name: "/var/lib/shop/orders modified" }).waitFor();
  await page.getByRole("row", { name: "/usr/lib/modules/6.2/ added; inside: 400 added" }).waitFor();
  await audit(page, "folders");

  await click(page, "Open: /usr/lib/modules/6.2");
  await page.getByText("The first 300 of 401 rows are shown").waitFor();
  await page.reload();
  await onPage(page, "What is different in second");
  await click(page, "Show more");
  await page.getByText("m1399.ko").waitFor();
  await page.goBack();
  await page.getByText("/var/lib/shop/orders").waitFor();
});

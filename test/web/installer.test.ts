import { readFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { audit, click, onPage, openPage, startSite } from "../support/browser.js";
import { skipUnlessRoot } from "../support/commands.js";
import { standInAnswers, usedDisk } from "../support/interview.js";

beforeEach(skipUnlessRoot);

const start = async (disk) =>
  startSite(["install", "--web", await standInAnswers(), "--disk", disk.path, "--no-cache"]);

test("every page passes axe-core and fits a phone, and a reload rejoins the install", async () => {
  const site = await start(usedDisk("<img src=x>"));
  const page = await openPage(site.url);
  const replies = [];
  page.on("response", (response) => replies.push(response.text().catch(() => "")));
  const step = async (title, name, fill = async () => undefined) => {
    await onPage(page, title);
    await fill();
    await audit(page, name);
    await click(page, "Next");
  };
  await step("Welcome", "language");
  await step("keyboard", "keyboard", () => page.getByLabel("Layout: Type to search").fill("germ"));
  await step("A fresh install", "mode", () => page.getByText("No installed system").waitFor());
  await step("Where should", "disks", async () => {
    await page.getByLabel("Edit partitions").check();
    await page.getByLabel("Partition 1").check();
    await page.getByRole("listitem").filter({ hasText: 'ext4 "<img src=x>" (erased)' }).waitFor();
  });
  await step("network", "network", async () => {
    await page.getByLabel("Host name").fill("my host");
    await click(page, "Next");
    await page.locator("#hostname[aria-invalid=true]:focus").waitFor();
    await audit(page, "error");
    await page.getByLabel("Host name").fill("shop");
  });
  await step("Where are you", "time");
  await step("Who will", "user", async () => {
    await page.getByLabel("User name").fill("ann");
    for (const label of ["Password", "Password again"]) await page.getByLabel(label, { exact: true }).fill("canary");
  });
  await step("What should", "software", () => page.getByText("needs at least").waitFor());
  await step("Is this right", "summary", async () => {
    await click(page, "Save answers");
    await onPage(page, "Save the answers");
    await audit(page, "save");
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("install.yaml").click()]);
    expect(readFileSync(await download.path(), "utf8")).toMatch(/hostname: shop.*keymap: de\n/s);
    await click(page, "Back");
    await onPage(page, "Is this right");
  });
  await page.getByLabel("Erase this data").check();
  await audit(page, "confirm");
  await click(page, "Install");
  await onPage(page, /Installing|did not finish/);
  await page.reload();
  await onPage(page, "did not finish");
  await click(page, "Show log");
  await page.getByRole("log").waitFor();
  await audit(page, "failed");
  await click(page, "Quit");
  await onPage(page, "Quit the installer?");
  await audit(page, "quit");
  await click(page, "Quit");
  await page.getByText("This has ended").waitFor();
  expect(await site.done).toMatchObject({ status: 1, stdout: expect.stringContaining("did not finish") });
  await page.close();
  expect([...(await Promise.all(replies)), site.output.stderr].join()).not.toContain("canary");
}, 240_000);

test("the keyboard alone leads to the summary, in German, and a lost connection is rejoined", async () => {
  const disk = usedDisk();
  const writes = disk.writes();
  const site = await start(disk);
  const page = await openPage(site.url);
  const keys = async (title, ...presses) => {
    await onPage(page, title);
    await page.locator(".busy").waitFor({ state: "detached" });
    for (const key of presses) await (/^[A-Z]/.test(key) ? page.keyboard.press(key) : page.keyboard.type(key));
  };
  await keys("Welcome", "Tab", "ArrowDown");
  await keys("Willkommen", "Enter");
  expect(await page.getAttribute("html", "lang")).toBe("de");
  await keys("Tastatur", "Tab", "schweiz", "Enter");
  await keys("Neuinstallation", "Tab", "Enter");
  await keys("Wohin", "Tab", "Enter");
  await onPage(page, "Netz");
  await page.context().setOffline(true);
  await keys("Netz", "Tab", "Enter");
  await page.getByText("Verbindung ist unterbrochen").waitFor();
  await page.context().setOffline(false);
  await page.keyboard.press("Enter");
  await keys("Wo sind Sie", "Tab", "zurich", "Enter");
  await keys("Wer benutzt", "Tab", "Tab", "ann", "Tab", "pw", "Tab", "pw", "Enter");
  await keys("Was soll", "Tab", "Enter");
  await onPage(page, "Stimmt alles");
  expect(await page.getByRole("main").innerText()).toMatch(
    /ann, sudo.*Europe\/Zurich.*Tastatur\s+ch.*System: \d+,\d GiB/s,
  );
  await click(page, "Beenden");
  await onPage(page, "Die Installation beenden?");
  await click(page, "Beenden");
  expect(await site.done).toMatchObject({ status: 1, stdout: expect.stringContaining("Es wurde nichts geschrieben") });
  expect(disk.writes()).toBe(writes);
});

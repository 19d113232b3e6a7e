import { join } from "node:path";
import axe from "axe-core";
import { type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { scratch, startBin } from "./commands.js";

/** Starts a command that serves a page, and returns the address that it prints. */
export async function startSite(args: string[], env: Record<string, string> = {}) {
  const folder = scratch();
  const server = startBin("gharial", args, {
    cwd: folder,
    env: { LC_ALL: "", LANG: "C.UTF-8", XDG_STATE_HOME: folder, ...env },
  });
  onTestFinished(async () => {
    server.child.kill("SIGINT");
    await server.done;
  });
  await expect
    .poll(() => server.output.stdout || (server.child.exitCode !== null && server.output.stderr))
    .toBeTruthy();
  expect(server.output.stdout, server.output.stderr).toMatch(/^http/);
  return { ...server, folder, url: server.output.stdout.split("\n")[0] };
}

/** The test fails if the page asks another site for anything, or reports an error. */
export async function openPage(url: string, options: BrowserContextOptions = {}) {
  const args = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--ignore-certificate-errors",
  ];
  const browser = await chromium.launch({ executablePath: "/usr/bin/chromium", args });
  const faults: string[] = [];
  onTestFinished(async () => {
    await browser.close();
    expect(faults).toEqual([]);
  });
  const page = await browser.newPage({ viewport: { width: 1120, height: 760 }, ...options });
  page.setDefaultTimeout(90_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(url);
  return page;
}

export const onPage = (page: Page, name: string | RegExp, timeout?: number) =>
  page.getByRole("heading", { level: 1, name }).waitFor({ timeout });

export const click = (page: Page, name: string) =>
  page.getByRole("main").getByRole("button", { name, exact: true }).click();

/** Runs axe-core in light and in dark, and looks for what sticks out of a phone. `GHARIAL_SCREENSHOTS` keeps pictures. */
export async function audit(page: Page, name: string) {
  const desk = page.viewportSize();
  const looks = [
    ["phone", "dark", { width: 360, height: 740 }],
    ["desk", "light", desk],
  ] as const;
  await page.evaluate(`window.axe || (() => { ${axe.source} })()`);
  for (const [device, colorScheme, viewport] of looks) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    const { violations } = await page.evaluate<axe.AxeResults>("axe.run({ preload: false })");
    const found = violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html).join(" ")}`);
    expect(found, `${name} on a ${device}`).toEqual([]);
    expect(await page.evaluate("document.documentElement.scrollWidth"), name).toBeLessThanOrEqual(viewport.width);
    const folder = process.env.GHARIAL_SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `${name}-${device}.png`) });
  }
}

import type { Page } from "playwright-core";
import { expect, vi } from "vitest";
import { openPage, startSite } from "./browser.js";
import { bin, scratch } from "./commands.js";
import { type Guest, sh } from "./guest.js";

export const tab = (page: Page, name: string) => page.getByRole("navigation").getByRole("button", { name }).click();

/** A console on an image in a browser, and `beadm` beside it. */
export async function consoleOn(pool: string, flags: string[] = [], env: Record<string, string> = {}) {
  const site = await startSite(["console", "-r", pool, ...flags], { TMPDIR: scratch(), ...env });
  const beadm = async (...args: string[]) => {
    const { status, stdout, stderr } = await bin("beadm", ["-r", pool, ...args]);
    expect(status, stderr).toBe(0);
    return stdout;
  };
  return { site, beadm, page: await openPage(site.url) };
}

/** Sends a request to a route of the console, and returns the body of the answer. */
type Ask = (route: string, body?: string) => Promise<string>;

/** Does what the page does, where there is no browser. Buttons are found by the names that they have in the page. */
function drive(ask: Ask, timeout: number) {
  const view = async () => JSON.parse(await ask("view"));
  const post = async (route: string, page: string, message: object) =>
    expect(JSON.parse(await ask(route, JSON.stringify({ page, ...message })))).not.toHaveProperty("error");
  const until = <T>(check: () => Promise<T>) => vi.waitFor(check, { timeout, interval: timeout / 1000 });
  const rowsOf = ({ blocks }) => blocks.flatMap(({ rows = [] }) => rows);
  const buttonsOf = (shown) => [
    ...[...shown.actions, ...rowsOf(shown).flatMap(({ actions = [] }) => actions)].filter(({ disabled }) => !disabled),
    ...shown.steps.map(({ label, action }) => ({ label, id: action })),
  ];
  /** A line for the title, each note, each row with its badges, and the notice. */
  const textOf = (shown) =>
    [
      shown.title,
      ...shown.blocks.flatMap(({ text }) => text ?? []),
      ...rowsOf(shown).map(({ cells, badges = [], detail = "" }) =>
        [cells[0], ...badges.map(({ text }) => `[${text}]`), ...cells.slice(1), detail].join(" "),
      ),
      shown.notice?.text ?? "",
    ].join("\n");
  return {
    shows: (pattern: RegExp | string) => until(async () => expect(textOf(await view())).toMatch(pattern)),
    buttons: async () => buttonsOf(await view()).map(({ label, description = label }) => description),
    type: async (value: string) => post("answer", (await view()).page, { id: "other", value }),
    press: (name: string) =>
      until(async () => {
        const shown = await view();
        const button = buttonsOf(shown).find(({ label, description = label }) => description === name);
        expect(button, `${name} in ${textOf(shown)}`).toBeDefined();
        await post("act", shown.page, { id: button.id });
      }),
  };
}

export async function driveConsole(pool: string, env: Record<string, string> = {}, timeout = 60_000) {
  const { url } = await startSite(["console", "-r", pool], { TMPDIR: scratch(), ...env });
  return drive(async (route, body) => (await fetch(url + route, body && { method: "POST", body })).text(), timeout);
}

/** The console of a running guest. Its shell makes the requests, since the guest has no network. */
export async function driveConsoleIn(guest: Guest) {
  const started = await sh(
    guest,
    `rm -f /run/console.url
    systemd-run --quiet --collect --unit console -p StandardOutput=file:/run/console.url gharial console --port 8080
    until grep -qs ^http /run/console.url; do sleep 1; done; grep ^http /run/console.url`,
  );
  const { pathname } = new URL(started);
  const ask: Ask = (route, body = "") => {
    const head = `${body ? "POST" : "GET"} ${pathname}${route} HTTP/1.0\r\nHost: 127.0.0.1:8080`;
    const request = Buffer.from(`${head}\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
    return sh(
      guest,
      `exec 3<>/dev/tcp/127.0.0.1/8080; echo ${request.toString("base64")} | base64 -d >&3; tail -n 1 <&3`,
    );
  };
  return drive(ask, 600_000);
}

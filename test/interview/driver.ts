import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { Interview } from "../../src/interview/interview.js";
import { loadManifest } from "../../src/manifest/load.js";
import { scratch } from "../support/commands.js";
import { standInAnswers } from "../support/interview.js";

/** An interview that sees only the given stand-in disks. */
export async function begin(disks: { path: string }[], { given = {}, file = undefined, ...options } = {}) {
  vi.stubEnv("XDG_STATE_HOME", scratch());
  const manifest = await loadManifest(file ?? (await standInAnswers(given)));
  const interview = new Interview({ manifest, disks: disks.map(({ path }) => path), cache: false, ...options });
  onTestFinished(() => interview[Symbol.asyncDispose]());
  interview.start();
  const view = () => interview.view();
  const field = (id: string) => view().blocks.find((block) => block.id === id);
  const notes = (tone: string) => view().blocks.flatMap((block) => (block.tone === tone ? block.text : []));
  const settled = () => expect.poll(() => notes("busy")).toEqual([]);
  const answer = (answers: object) => Object.entries(answers).forEach(([id, value]) => interview.answer(id, value));
  /** Goes on to a page, giving those of `answers` that the pages on the way ask for. */
  const goTo = async (page: string, answers: object = {}) => {
    for (await settled(); view().page !== page; await settled()) {
      for (const [id, value] of Object.entries(answers)) if (field(id)) interview.answer(id, value);
      await settled();
      const before = view().page;
      interview.act("next");
      expect(view().page, JSON.stringify(view().blocks.filter((one) => one.error ?? one.tone))).not.toBe(before);
    }
  };
  const facts = () => Object.fromEntries(view().blocks.find(({ kind }) => kind === "facts").rows);
  /** Confirms, and waits for the page that the install leads to. */
  const install = async (page: string) => {
    await goTo("confirm");
    if (field("agreed")) answer({ agreed: true });
    interview.act("install");
    if (page !== "progress") await expect.poll(() => view().page).not.toBe("progress");
    expect(view().page, notes("danger").join()).toBe(page);
  };
  /** The answers so far, as a file. */
  const saved = async (name = "install.yaml") => {
    const path = join(scratch(), name);
    writeFileSync(path, await interview.download(name));
    return path;
  };
  return {
    facts,
    install,
    saved,
    interview,
    view,
    field,
    notes,
    settled,
    answer,
    goTo,
    act: (id: string) => interview.act(id),
  };
}

export const USER = { userName: "ann", password: "canary words", passwordAgain: "canary words" };

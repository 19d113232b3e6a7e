import { isDeepStrictEqual } from "node:util";
import { GharialError, hasCode } from "../base/errors.js";
import { Logger } from "../base/log.js";
import { Journal, Task } from "../dialogue/task.js";
import type { Action, Block } from "../dialogue/view.js";
import { type InstallOptions, type InstallResult, install } from "../install/install.js";
import type { DiskSummary, PlanSummary } from "../install/summary.js";
import type { ManifestDocument } from "../manifest/document.js";
import { describeFailure, isAboutChangedDisks } from "./failures.js";
import { type Layout, planLayout } from "./layout.js";
import { draftManifest, needsPassphrase } from "./manifest.js";
import { button, note } from "./pages/parts.js";
import { hardwareOf, type Situation } from "./situation.js";
import { WarningLog, warningNotes } from "./warnings.js";

export type AttemptOptions = Pick<InstallOptions, "cache" | "zones" | "log">;

const STEPS = [
  "download",
  "target",
  "transfer",
  "initramfs",
  "locale",
  "configure",
  "boot",
  "zones",
  "finish",
] as const;

/** The install that the user has agreed to, with its retries. */
export class Attempt implements AsyncDisposable {
  readonly document: ManifestDocument;
  showsLog = false;
  readonly #situation: Situation;
  readonly #agreed: Layout;
  readonly #options: AttemptOptions;
  readonly #task: Task<InstallResult>;
  readonly #journal: Journal;
  readonly #logged = new WarningLog();
  #stopper = new AbortController();
  /** Until this attempt has begun to write, any unfinished work on the disks belongs to another install. */
  #hasBegun = false;

  constructor(situation: Situation, options: AttemptOptions, onChange: () => void) {
    this.document = draftManifest(situation).document;
    this.#situation = situation;
    this.#agreed = planLayout(situation);
    this.#options = options;
    this.#task = new Task(onChange);
    this.#journal = new Journal(onChange);
  }

  get page(): "progress" | "failed" | "finish" {
    const { state } = this.#task.outcome;
    return state === "done" ? "finish" : state === "failed" ? "failed" : "progress";
  }

  get result(): InstallResult | undefined {
    return this.#task.value;
  }

  /** Whether it has failed because the disks are no longer those of the summary. */
  get hasMetOtherDisks(): boolean {
    const { outcome } = this.#task;
    return outcome.state === "failed" && isAboutChangedDisks(outcome.error);
  }

  /** A second call goes on from the step that failed. `prepare` runs first. */
  run(prepare?: () => Promise<void>): void {
    const { log = new Logger(), zones } = this.#options;
    // On a live system it would be in memory, and lost with that.
    const cache = !this.#situation.machine.isLive && this.#options.cache;
    const resume = this.#hasBegun;
    const passphrase = needsPassphrase(this.#situation) ? this.#situation.answers.passphrase : undefined;
    const stopper = (this.#stopper = new AbortController());
    const { leftovers } = hardwareOf(this.#situation);
    // What a finished step warned of still holds. The rest was about the earlier try, or is said again.
    this.#logged.warnings = this.#logged.warnings.filter(({ logger }) => logger !== log.name);
    this.#task.start(async () => {
      log.addHandler(this.#journal);
      log.addHandler(this.#logged);
      try {
        await prepare?.();
        const options = { log, cache, zones, resume, passphrase, signal: stopper.signal, disks: this.#agreed.paths };
        return await install(this.document, {
          ...options,
          leftovers,
          restartsAfterwards: true,
          confirm: (plan) => this.#isAgreed(plan),
        });
      } finally {
        log.removeHandler(this.#journal);
        log.removeHandler(this.#logged);
      }
    });
  }

  stop(): void {
    this.#stopper.abort(new GharialError("stopped", this.#situation.language.say("failed.stopped")));
  }

  blocks(): Block[] {
    const { say } = this.#situation.language;
    const { outcome } = this.#task;
    const log: Block[] = this.showsLog ? [{ kind: "log", label: say("progress.log"), lines: this.#journal.lines }] : [];
    if (outcome.state === "failed") {
      const why = this.#whyFailed(outcome.error);
      const next = say(this.hasMetOtherDisks ? "failed.review" : "failed.note");
      return [note("danger", this.#options.log?.redact(why) ?? why), note("plain", next), ...log];
    }
    if (outcome.state !== "done")
      return [{ kind: "progress", label: this.#label(), percent: this.#journal.latest?.percent ?? 0 }, ...log];
    const next = say(this.#situation.machine.isLive ? "finish.live" : "finish.elsewhere");
    const warnings = warningNotes(this.#situation, this.#agreed, this.#logged.warnings);
    const { name, keys } = outcome.value;
    const key = keys?.recoveryKey;
    const recovery = key === undefined ? [] : [note("warning", say("finish.recoveryKey")), note("plain", key)];
    return [note("good", say("finish.done", { name })), ...recovery, ...warnings, note("plain", next), ...log];
  }

  actions(): Action[] {
    const { language, machine } = this.#situation;
    const log = { id: "log", label: language.say(this.showsLog ? "action.hideLog" : "action.showLog") };
    if (this.page === "progress") return [log, button(language, "stop")];
    if (this.page === "failed")
      return [button(language, "revise", "back"), log, button(language, "quit"), button(language, "retry", "primary")];
    const leaving = machine.isLive
      ? [button(language, "close"), button(language, "poweroff"), button(language, "reboot", "primary")]
      : [button(language, "close", "primary")];
    return [log, button(language, "saveAs"), ...leaving];
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.stop();
    await this.#task[Symbol.asyncDispose]();
  }

  #whyFailed(error: unknown): string {
    const { language } = this.#situation;
    if (this.#stopper.signal.aborted) return language.say("failed.stopped");
    if (hasCode(error, "disks-changed")) return language.say("failed.changed");
    // The hint of `cannot-resume` speaks of flags that the installer does not take.
    return hasCode(error, "cannot-resume") ? language.say("code.cannot-resume") : describeFailure(language, error);
  }

  /** The disks are read anew before they are written. What was agreed to must still be all that is lost. */
  #isAgreed({ disks, pools }: PlanSummary): true {
    const losses = (list: readonly DiskSummary[]): unknown[] =>
      list.map(({ path, serial, size, before, alsoDestroyed }) => ({ path, serial, size, before, alsoDestroyed }));
    const placed = pools.map(({ name, action, devices }) => ({ name, action, disks: devices.map(({ disk }) => disk) }));
    this.#hasBegun = isDeepStrictEqual([losses(disks), placed], [losses(this.#agreed.disks), this.#agreed.pools]);
    if (this.#hasBegun) return true;
    throw new GharialError("disks-changed", this.#situation.language.say("failed.changed"));
  }

  /** The engine's own messages say more, but only in English. */
  #label(): string {
    const { code, say } = this.#situation.language;
    const { logger, message } = this.#journal.latest ?? {};
    const step = STEPS.find((name) => logger?.split(/[.-]/).includes(name));
    if (this.#stopper.signal.aborted) return say("progress.stopping");
    return code === "en" && message ? message : say(`progress.${step ?? "preparing"}`);
  }
}

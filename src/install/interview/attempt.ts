import { isDeepStrictEqual } from "node:util";
import { GharialError } from "../../base/errors.js";
import { Logger } from "../../base/log.js";
import { Journal } from "../../dialogue/journal.js";
import { explain, Task } from "../../dialogue/task.js";
import type { Action, Block } from "../../dialogue/view.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { InstallOptions, InstallResult } from "../install.js";
import type { DiskSummary, PlanSummary } from "../summary.js";
import { type Layout, planLayout } from "./layout.js";
import { draftManifest, needsPassphrase } from "./manifest.js";
import { note } from "./pages/parts.js";
import type { Situation } from "./situation.js";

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
  #stopper = new AbortController();
  /** Before that, whatever there is to resume is some other install. */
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

  /** A second call goes on from the step that failed. `prepare` runs first. */
  run(prepare?: () => Promise<void>): void {
    const { log = new Logger(), zones } = this.#options;
    // On a live system it would be in memory, and lost with that.
    const cache = !this.#situation.machine.isLive && this.#options.cache;
    const resume = this.#hasBegun;
    const passphrase = needsPassphrase(this.#situation) ? this.#situation.answers.passphrase : undefined;
    const stopper = (this.#stopper = new AbortController());
    this.#task.start(async () => {
      log.addHandler(this.#journal);
      try {
        await prepare?.();
        const { install } = await import("../install.js");
        const options = { log, cache, zones, resume, passphrase, signal: stopper.signal, disks: this.#agreed.paths };
        return await install(this.document, {
          ...options,
          restartsAfterwards: true,
          confirm: (plan) => this.#isAgreed(plan),
        });
      } finally {
        log.removeHandler(this.#journal);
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
      const why = this.#stopper.signal.aborted ? say("failed.stopped") : explain(outcome.error);
      return [note("danger", this.#options.log?.redact(why) ?? why), note("plain", say("failed.note")), ...log];
    }
    if (outcome.state !== "done")
      return [{ kind: "progress", label: this.#label(), percent: this.#journal.latest?.percent ?? 0 }, ...log];
    const next = say(this.#situation.machine.isLive ? "finish.live" : "finish.elsewhere");
    return [note("good", say("finish.done", { name: outcome.value.name })), note("plain", next), ...log];
  }

  actions(): Action[] {
    const { language, machine } = this.#situation;
    const action = (
      id: "stop" | "retry" | "revise" | "quit" | "reboot" | "poweroff" | "close" | "saveAs",
      role?: Action["role"],
    ): Action => {
      return { id, label: language.say(`action.${id}`), role };
    };
    const log = { id: "log", label: language.say(this.showsLog ? "action.hideLog" : "action.showLog") };
    if (this.page === "progress") return [log, action("stop")];
    if (this.page === "failed") return [action("revise", "back"), log, action("quit"), action("retry", "primary")];
    const leaving = machine.isLive
      ? [action("close"), action("poweroff"), action("reboot", "primary")]
      : [action("close", "primary")];
    return [log, action("saveAs"), ...leaving];
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.stop();
    await this.#task[Symbol.asyncDispose]();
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
    const { logger = "", message } = this.#journal.latest ?? {};
    const step = STEPS.find((name) => logger.split(/[.-]/).includes(name));
    if (this.#stopper.signal.aborted) return say("progress.stopping");
    return code === "en" && message ? message : say(`progress.${step ?? "preparing"}`);
  }
}

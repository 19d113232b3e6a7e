import { stripVTControlCharacters } from "node:util";
import { GharialError } from "../base/errors.js";
import type { Operation } from "../base/log.js";
import { requireGroups } from "../base/parse.js";
import { type RunningTool, type RunOptions, start } from "../base/run.js";
import { type Machine, qemuCommand } from "./qemu.js";

export interface GuestResult {
  readonly status: number;
  /** Standard output and standard error together, without the last newline. */
  readonly output: string;
}

const DEFAULT_TIMEOUT_MS = 8 * 60_000;
const SHOWN_ON_FAILURE = 3000;
const ROOT_PROMPT = /root@[\w.-]+:\S*# /;
/** Plain `sh` neither edits lines nor prompts, and kernel messages would land in the midst of a result. */
const QUIET_SHELL = "dmesg -n 1; stty -echo; PS1= PS2= exec sh -c 'echo ready-$((6*7)); exec sh'\n";

/** A machine in QEMU, driven through its first serial port. It is switched off when disposed of. */
export class Guest implements AsyncDisposable {
  /** All that the serial port has shown, without escape sequences. */
  transcript = "";
  readonly #qemu: RunningTool;
  readonly #ended: Promise<string>;
  #seen = 0;
  #commands = 0;
  #onOutput: (() => void) | undefined;

  /** A `wrapper` can put QEMU into another network namespace. */
  constructor(machine: Machine, operation: Operation & Pick<RunOptions, "wrapper"> = {}) {
    const { command, args } = qemuCommand(machine);
    const serial = ["-chardev", "stdio,id=serial,signal=off", "-serial", "chardev:serial"];
    this.#qemu = start(command, [...args, ...serial], { ...operation, stdin: "pipe", stdout: "pipe", accept: "any" });
    this.#ended = this.#qemu.result.then(({ stderr }) => stderr, String);
    let pending = "";
    this.#qemu.process.stdout?.setEncoding("utf8").on("data", (text: string) => {
      // An escape sequence can be cut in two by the end of a chunk.
      const whole = pending + text;
      const cut = /\x1b(\[[\d;?=!]*)?$/.exec(whole)?.index ?? whole.length;
      pending = whole.slice(cut);
      this.transcript += stripVTControlCharacters(whole.slice(0, cut)).replaceAll("\r", "");
      this.#onOutput?.();
    });
  }

  send(text: string): void {
    this.#qemu.process.stdin?.write(text);
  }

  /** Waits until `pattern` shows, after whatever was last waited for. */
  async waitFor(pattern: RegExp, timeoutMs: number = DEFAULT_TIMEOUT_MS): Promise<RegExpExecArray> {
    let timer: NodeJS.Timeout | undefined;
    const found = new Promise<RegExpExecArray>((resolve, reject) => {
      const fail = (message: string): void => {
        reject(new GharialError("guest-failed", message, { cause: this.transcript.slice(-SHOWN_ON_FAILURE) }));
      };
      this.#onOutput = () => {
        const match = pattern.exec(this.transcript.slice(this.#seen));
        if (!match) return;
        this.#seen += match.index + match[0].length;
        this.#onOutput = undefined;
        resolve(match);
      };
      this.#onOutput();
      timer = setTimeout(() => fail(`the guest did not show ${String(pattern)} in time`), timeoutMs);
      void this.#ended.then((said) => fail(`the guest stopped before it showed ${String(pattern)}. ${said}`.trim()));
    });
    return found.finally(() => clearTimeout(timer));
  }

  /** Waits for the shell that `autologin: root` gives, and readies it for `run`. Needed again after each reboot. */
  async waitForShell(timeoutMs?: number): Promise<void> {
    await this.waitFor(ROOT_PROMPT, timeoutMs);
    this.send(QUIET_SHELL);
    await this.waitFor(/ready-42\n/);
  }

  /** Runs a bash script as root. Script and output travel as base64, so that no terminal alters them. */
  async run(script: string, timeoutMs?: number): Promise<GuestResult> {
    const id = ++this.#commands;
    const lines = Buffer.from(script).toString("base64").replace(/.{76}/g, "$&\n");
    this.send(`base64 -d >/run/guest.sh <<'END.'\n${lines}\nEND.\n`);
    this.send(`bash /run/guest.sh >/run/guest.out 2>&1 </dev/null; s=$?; `);
    this.send(`echo "<${id} $s $(base64 -w0 /run/guest.out) ${id}>"\n`);
    const pattern = new RegExp(`<${id} (\\d+) ([^$]*?) ${id}>`);
    const [shown] = await this.waitFor(pattern, timeoutMs);
    const [status, output] = requireGroups(shown, pattern, 2, "the guest's answer");
    return { status: Number(status), output: Buffer.from(output, "base64").toString().replace(/\n$/, "") };
  }

  /** Shuts the system down in order, from a shell that `waitForShell` readied. */
  async powerOff(): Promise<void> {
    this.send("systemctl poweroff\n");
    await this.waitFor(/reboot: Power down/);
    await this.#ended;
  }

  /** Pulls the plug. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#qemu.kill("SIGKILL");
    await this.#ended;
  }
}

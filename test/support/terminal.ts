import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { shellJoin } from "../../src/base/display.js";
import { binPath, scratch, tool } from "./commands.js";

/** Runs Gharial in tmux, at 80x24. Afterwards the shell shows its status, and whether the terminal is as it was. */
export function inTerminal(args: string[], env: Record<string, string> = {}) {
  const folder = scratch();
  const tmux = (...words: string[]) => tool("tmux", "-u", "-f", "/dev/null", "-S", join(folder, "tmux"), ...words);
  const variables = Object.entries({ LC_ALL: "", LANG: "C.UTF-8", NO_COLOR: "", XDG_STATE_HOME: folder, ...env });
  const command = shellJoin([
    "env",
    ...variables.map((pair) => pair.join("=")),
    process.execPath,
    binPath("gharial"),
    ...args,
  ]);
  const script = `before=$(stty -g); ${command}; echo "status $?"; [ $before = $(stty -g) ] && echo restored; cat`;
  tmux("new-session", "-d", "-x", "80", "-y", "24", "-c", folder, script);
  onTestFinished(() => void tmux("kill-server"));
  const screen = (...flags: string[]) => tmux("capture-pane", "-p", ...flags);
  return {
    folder,
    tmux,
    screen,
    /** Names of keys, and text. */
    press: (...keys: string[]) => void tmux("send-keys", ...keys),
    shows: (text: string | RegExp) => expect.poll(() => screen()).toMatch(text),
  };
}

import { statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, resolve } from "node:path";
import { usersOf } from "../base/accounts.js";
import { hasCode } from "../base/errors.js";
import { syncPath } from "../base/files.js";
import { Tree } from "../base/tree.js";
import type { Language } from "../dialogue/language.js";
import type { Note } from "../dialogue/view.js";
import { giveToSudoUser } from "../target/image-file.js";
import { describeFailure } from "./failures.js";
import type { Message } from "./messages/en.js";
import { note } from "./pages/parts.js";

/** Writes the manifest into a new file, and says how that went. */
export async function saveAnswers(typed: string, text: Promise<string>, language: Language<Message>): Promise<Note> {
  const { say } = language;
  const file = resolve(expandHome(typed));
  const folder = dirname(file);
  try {
    const content = await text;
    if (typed.endsWith("/") || statSync(file, { throwIfNoEntry: false })?.isDirectory())
      return note("danger", say("save.isFolder", { file }));
    // The file is private, because it holds password hashes.
    writeFileSync(file, content, { flag: "wx", mode: 0o600 });
    giveToSudoUser(file);
    // The file may be on a stick that is about to be pulled.
    syncPath(file);
    return note("good", say("save.done", { file }));
  } catch (error) {
    if (hasCode(error, "EEXIST")) return note("danger", say("save.exists", { file }));
    if (hasCode(error, "ENOENT", "ENOTDIR")) return note("danger", say("save.noFolder", { folder }));
    if (hasCode(error, "EACCES", "EPERM", "EROFS")) return note("danger", say("save.unwritable", { folder }));
    return note("danger", `${say("save.failed")}\n${describeFailure(language, error)}`);
  }
}

/** As a shell does. Under sudo, `~` is the home of the person who types it, and not root's. */
function expandHome(path: string): string {
  return path.replace(/^~([^/]*)/, (whole, named: string) => {
    const user = named || process.env.SUDO_USER;
    const home = usersOf(new Tree("/")).find(({ name }) => name === user)?.home;
    return home ?? (named ? whole : homedir());
  });
}

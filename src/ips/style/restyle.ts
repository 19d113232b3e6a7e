import { isDirective, leadingMacro, type SourceLine, sourceLines } from "../formats/source-manifest.js";
import { Entry } from "./entry.js";
import type { Style } from "./layout.js";

/**
 * A source manifest in pkgfmt's form: the opening comments, every line that is no action, the actions in order, and
 * the closing comments.
 */
export function restyleManifest(source: string, file: string, style: Style): string {
  const entries: Entry[] = [];
  let output = "";
  let comments = "";
  let isOpening = true;
  for (const line of sourceLines(source, file)) {
    const { text } = line;
    if (text === "" || text[0] === "#") {
      if (isOpening) output += `${text}\n`;
      else comments += `${text}\n`;
      continue;
    }
    isOpening = false;
    const entry = Entry.of(text, style);
    if (entry) {
      // One blank line above an action goes, and two or more stay.
      if (comments !== "\n") entry.comments = comments;
      entries.push(entry);
    } else {
      output += `${comments}${layOutOther(line, style)}\n`;
    }
    comments = "";
  }
  entries.sort((a, b) => a.compare(b, style));
  return output + entries.map((entry) => `${entry.comments}${entry.text}\n`).join("") + comments;
}

/** In `v2`, a directive keeps its line breaks. */
function layOutOther({ text, written }: SourceLine, { version }: Style): string {
  if (version !== "v2" || !isDirective(text.slice(leadingMacro(text).length))) return text;
  const lines = written.length > 1 ? written.map((line) => line.replace(/^\s+/, "    ")) : written;
  return lines.join("\n").trimEnd();
}

import { hasCode } from "../../base/errors.js";
import { decodeText } from "../../base/text.js";
import { type Fmri, parseFmri, stemOf } from "../formats/fmri.js";
import type { Image } from "../image/image.js";
import type { Known } from "../image/known.js";
import type { Delivered } from "./claims.js";
import type { Change, ReleaseNote } from "./plan.js";

const ATTRIBUTE = "release-note";
/** Stands for the package that has the note. */
const SELF = "feature/pkg/self";

/** The notes among the files that a change delivers, as far as they are news to this image. */
export async function releaseNotesOf(changes: readonly Change[], image: Image, known: Known): Promise<ReleaseNote[]> {
  const notes: ReleaseNote[] = [];
  for (const { after } of changes) {
    if (after?.action.type !== "file" || !after.action.all(ATTRIBUTE).some((text) => isNews(text, after, image)))
      continue;
    const { owner, action } = after;
    const { text } = decodeText(await known.fetcher.read(owner.publisher, action));
    notes.push({ owner, text, mustDisplay: action.isTrue("must-display") });
  }
  return notes;
}

/** As the reference shows them: an empty line, the package and its text. */
export function releaseNoteLines(notes: readonly ReleaseNote[]): string[] {
  // A note is shown on a terminal, which control characters could take over.
  const linesOf = (text: string): string[] =>
    text
      .replace(/\n$/, "")
      .replace(/[^\P{Cc}\t\n]/gu, "\ufffd")
      .split("\n");
  return notes.flatMap(({ owner, text }) => ["", stemOf(owner), ...linesOf(text)]);
}

/** A note is for images that have an older version of the package that it names. Version 0 means a first install. */
function isNews(value: string, { owner }: Delivered, image: Image): boolean {
  const { name, version } = tryParse(value) ?? {};
  if (name === undefined || !version) return false;
  const installed = image.state.packages.get(name === SELF ? owner.name : name);
  return installed ? version.compare(installed.version) > 0 : name === SELF && version.short === "0";
}

function tryParse(text: string): Fmri | undefined {
  try {
    return parseFmri(text);
  } catch (error) {
    if (hasCode(error, "bad-fmri", "bad-version", "bad-publisher")) return undefined;
    throw error;
  }
}

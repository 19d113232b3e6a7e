import {
  type ChoiceField,
  type Field,
  type ManyField,
  type Option,
  type SecretField,
  SHORT_LIST,
  type TextField,
} from "../dialogue/view.js";
import { type Canvas, type Part, stack } from "./canvas.js";
import { type Focus, isLong, shownOptions } from "./controller.js";
import { fit, type Line, type Style, widthOf, wrap } from "./text.js";

export const LABEL_WIDTH = 21;
const INPUT_WIDTH = 44;

/** A short list that does not have the focus is folded into one line, unless the screen `isRoomy`. */
export function drawField(field: Field, canvas: Canvas, isRoomy: boolean): Part {
  const inner = { ...canvas, width: canvas.width - LABEL_WIDTH };
  const focus = canvas.focus.id === field.id ? canvas.focus : undefined;
  const remark = (text: string | undefined, style: Style): Part => ({
    lines: text === undefined ? [] : wrap(canvas.safe(text), inner.width).map((line) => [[line, style]]),
  });
  const isStored = field.kind === "secret" && field.isSet && focus?.draft === undefined;
  const hint = isStored ? canvas.words.secretSet : field.hint;
  const { lines, cursor } = stack([
    drawValue(field, inner, focus, isRoomy),
    field.error === undefined ? remark(focus && hint, "faint") : remark(`! ${field.error}`, "danger"),
  ]);
  const label = (row: number): string => fit(row === 0 ? canvas.safe(field.label) : "", LABEL_WIDTH - 1);
  return {
    lines: lines.map((line, row) => [[`${label(row)} `, focus ? "bold" : "plain"], ...line]),
    cursor: cursor && { ...cursor, column: cursor.column + LABEL_WIDTH },
  };
}

function drawValue(field: Field, canvas: Canvas, focus: Focus | undefined, isRoomy: boolean): Part {
  if (field.kind === "text" || field.kind === "secret") return drawInput(field, canvas, focus);
  if (field.kind === "toggle") {
    return {
      lines: [[[field.value ? "[x]" : "[ ]", focus ? "focus" : "plain"]]],
      cursor: focus && { row: 0, column: 1 },
    };
  }
  if (focus && isLong(field)) return drawLongList(field, canvas, focus);
  if (focus ?? (isRoomy && !isLong(field))) {
    return stack(field.options.map((option, index) => drawOption(field, option, canvas, index === focus?.position)));
  }
  const labels = field.options.filter((option) => isChosen(field, option)).map(({ label }) => canvas.safe(label));
  return { lines: [[[labels.join(", ") || "-", "accent"]]] };
}

function drawInput(field: TextField | SecretField, { width, safe }: Canvas, focus: Focus | undefined): Part {
  const stored = field.kind === "text" ? Array.from(field.value) : Array<string>(field.isSet ? 8 : 0).fill("");
  const chars = (focus?.draft ?? stored).map((char) => (field.kind === "secret" ? "*" : safe(char)));
  const room = Math.min(width, INPUT_WIDTH);
  const position = focus?.position ?? 0;
  let first = Math.max(0, position - room);
  while (first < position && widthOf(chars.slice(first, position).join("")) >= room) first++;
  const column = widthOf(chars.slice(first, position).join(""));
  return {
    lines: [[[fit(chars.slice(first).join(""), room), focus ? "focus" : "input"]]],
    cursor: focus && { row: 0, column },
  };
}

function drawLongList(field: ChoiceField | ManyField, canvas: Canvas, focus: Focus): Part {
  const { safe, words, width } = canvas;
  const options = shownOptions(field, focus);
  const filter = safe(focus.draft?.join("") ?? "");
  const first = Math.max(0, Math.min(focus.position - SHORT_LIST / 2, options.length - SHORT_LIST));
  const rows = options
    .slice(first, first + SHORT_LIST)
    .flatMap((option, index) => drawOption(field, option, canvas, first + index === focus.position).lines.slice(0, 1));
  const count = `  ${Math.min(focus.position + 1, options.length)}/${options.length}`;
  const search: Line = [
    [fit(filter || safe(words.filter), Math.min(width - count.length, INPUT_WIDTH)), filter ? "input" : "faint"],
    [count, "faint"],
  ];
  const lines: Line[] = [search, ...(rows.length > 0 ? rows : [[[safe(words.noMatch), "warning"]] as const])];
  return {
    lines: [...lines, ...Array<Line>(SHORT_LIST + 1 - lines.length).fill([])],
    cursor: { row: 0, column: widthOf(filter) },
  };
}

function drawOption(field: ChoiceField | ManyField, option: Option, { safe, width }: Canvas, hasFocus: boolean): Part {
  const sign = option.disabled ? "-" : !isChosen(field, option) ? " " : field.kind === "many" ? "x" : "*";
  const name = `${field.kind === "many" ? `[${sign}]` : `(${sign})`} ${safe(option.label)}`;
  const style = hasFocus ? "focus" : option.disabled ? "faint" : isChosen(field, option) ? "accent" : "plain";
  const detail = safe(option.detail ?? "");
  const lines: Line[] =
    widthOf(`${name}  ${detail}`) <= width || detail === ""
      ? [
          [
            [name, style],
            [`  ${detail}`, "faint"],
          ],
        ]
      : [[[name, style]], ...wrap(detail, width - 4).map((line): Line => [[`    ${line}`, "faint"]])];
  return { lines, cursor: hasFocus ? { row: 0, column: 1 } : undefined };
}

function isChosen(field: ChoiceField | ManyField, { value }: Option): boolean {
  return field.kind === "many" ? field.value.includes(value) : field.value === value;
}

import type { LanguageCode } from "../dialogue/language.js";
import { type Block, isField, type View } from "../dialogue/view.js";
import { drawBlock } from "./blocks.js";
import { type Canvas, drawButtons, type Part, stack } from "./canvas.js";
import type { Controller } from "./controller.js";
import { type Abilities, fit, forTerminal, type Line, widthOf } from "./text.js";

const MARGIN = 2;
const WIDTHS = { least: 40, most: 96 };
const BLANK: Part = { lines: [[]] };

/** The German and the Japanese are machine-made. */
const KEYS: Readonly<Record<LanguageCode, string>> = {
  en: "Arrows/Tab: move   Space: mark   Enter: accept   Esc: back   Ctrl-C: quit",
  de: "Pfeile/Tab: bewegen  Leertaste: wählen  Enter: OK  Esc: zurück  Strg-C: Ende",
  ja: "矢印/Tab: 移動   Space: 選択   Enter: 決定   Esc: 戻る   Ctrl-C: 終了",
};

export function drawScreen(
  view: View,
  controller: Controller,
  abilities: Abilities,
  size: { columns: number; rows: number },
): Part {
  const width = Math.max(WIDTHS.least, Math.min(size.columns - 2 * MARGIN, WIDTHS.most));
  const safe = (text: string): string => forTerminal(text, abilities);
  const canvas: Canvas = { width, abilities, safe, focus: controller.focus, words: view.words };
  const head: Part = { lines: [[], [[safe(view.title), "bold"]], []] };
  const foot = stack([
    drawButtons(view.actions, canvas, "right"),
    { lines: [[[safe(KEYS[view.language as LanguageCode]), "faint"]]] },
  ]);
  const height = Math.max(3, size.rows - 2 - head.lines.length - foot.lines.length);
  const { lines, cursor } = stack([
    head,
    scrolled(drawBody(view.blocks, canvas, height), height, controller, canvas),
    foot,
  ]);
  const margin = Math.max(MARGIN, Math.floor((size.columns - width) / 2));
  return {
    lines: [titleBar(view, canvas, size.columns), ...lines.map((line): Line => [[" ".repeat(margin)], ...line])],
    cursor: cursor && { row: cursor.row + 1, column: cursor.column + margin },
  };
}

function titleBar({ name, steps }: View, { safe }: Canvas, columns: number): Line {
  const index = steps.findIndex(({ state }) => state === "current");
  const place = `${safe(steps[index]?.label ?? "")}  ${index + 1}/${steps.length}  `;
  return [[fit(`  Gharial  ${safe(name)}`, columns - widthOf(place)) + place, "bar"]];
}

/** As open as the height allows. */
function drawBody(blocks: readonly Block[], canvas: Canvas, height: number): Part {
  const draw = (isRoomy: boolean, isAiry: boolean, logLines: number): Part =>
    stack(
      blocks.flatMap((block, index) => {
        const above = blocks[index - 1];
        const isApart =
          above !== undefined &&
          (isAiry || isField(above) !== isField(block) || [above.kind, block.kind].includes("disk"));
        return [...(isApart ? [BLANK] : []), drawBlock(block, canvas, { isRoomy, logLines })];
      }),
    );
  const spare = Math.max(3, height - draw(true, true, 1).lines.length + 1);
  const fitting = [draw(true, true, spare), draw(false, true, spare)].find(({ lines }) => lines.length <= height);
  return fitting ?? draw(false, false, spare);
}

/** The part that has the focus, or else the start, and a line that tells of what is out of sight. */
function scrolled({ lines, cursor }: Part, height: number, controller: Controller, { abilities, width }: Canvas): Part {
  const most = Math.max(0, lines.length - height);
  const wanted = Math.max(0, Math.min(cursor ? cursor.row - Math.floor(height / 3) : 0, most));
  const first = Math.max(0, Math.min(wanted + controller.scroll, most));
  controller.scroll = first - wanted;
  const shown = lines.slice(first, first + height);
  const more = [first > 0 && "^ PgUp", first < most && "v PgDn"].filter(Boolean).join("  ");
  const rule = (abilities.drawing ? "─" : "-").repeat(width - (more ? more.length + 1 : 0));
  const isVisible = cursor !== undefined && cursor.row >= first && cursor.row < first + height;
  return {
    lines: [...shown, ...Array<Line>(height - shown.length).fill([]), [[more ? `${rule} ${more}` : rule, "faint"]]],
    cursor: isVisible ? { ...cursor, row: cursor.row - first } : undefined,
  };
}

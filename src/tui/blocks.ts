import { type Block, type DiskBars, isField, type Segment, type Tone } from "../dialogue/view.js";
import { type Canvas, drawButtons, type Part } from "./canvas.js";
import { drawField, LABEL_WIDTH } from "./fields.js";
import { fit, type Line, lengthOf, type Span, type Style, wrap } from "./text.js";

const TONES: Readonly<Record<Tone, Style>> = {
  plain: "plain",
  busy: "accent",
  good: "good",
  warning: "warning",
  danger: "danger",
};

/** Without colour, each use has a glyph of its own. */
const LOOKS: Readonly<Record<Segment["use"], readonly [ascii: string, drawn: string, Style]>> = {
  kept: ["=", "■", "plain"],
  destroyed: ["x", "x", "danger"],
  system: ["#", "■", "accent"],
  other: ["+", "■", "warning"],
  free: [".", "·", "faint"],
};
const BAR_LABEL_WIDTH = 9;

export function drawBlock(
  block: Block,
  canvas: Canvas,
  room: { readonly isRoomy: boolean; readonly logLines: number },
): Part {
  const { safe, width, abilities } = canvas;
  if (isField(block)) return drawField(block, canvas, room.isRoomy);
  switch (block.kind) {
    case "actions":
      return drawButtons(block.actions, canvas, "left");
    case "disk":
      return { lines: drawDisk(block, canvas) };
    case "note":
      return { lines: wrap(safe(block.text), width).map((line) => [[line, TONES[block.tone]]]) };
    case "facts":
      return {
        lines: block.rows.flatMap(([label, value]) =>
          wrap(safe(value), width - LABEL_WIDTH).map(
            (line, row): Line => [[fit(row === 0 ? safe(label) : "", LABEL_WIDTH)], [line, "accent"]],
          ),
        ),
      };
    case "log":
      return { lines: block.lines.slice(-room.logLines).map((line) => [[fit(safe(line), width).trimEnd(), "faint"]]) };
    case "progress": {
      const percent = Math.floor(block.percent ?? 0);
      const filled = Math.round(((width - 5) * percent) / 100);
      const [full, empty] = abilities.drawing ? ["█", "░"] : ["#", "."];
      const bar: Line = [
        [full.repeat(filled), "accent"],
        [empty.repeat(width - 5 - filled), "faint"],
        [`${percent}%`.padStart(5)],
      ];
      return { lines: [[[fit(safe(block.label), width).trimEnd()]], bar] };
    }
  }
}

function drawDisk({ title, bars }: DiskBars, { safe, width, abilities }: Canvas): Line[] {
  const room = width - BAR_LABEL_WIDTH;
  const paint = ({ use }: Segment, cells: number): Span => [
    LOOKS[use][abilities.drawing && abilities.colour ? 1 : 0].repeat(cells),
    LOOKS[use][2],
  ];
  const lines = bars.flatMap(({ label, segments }): Line[] => {
    const cells = shareOut(
      segments.map(({ share }) => share),
      room,
    );
    const legend: Span[][] = [[]];
    for (const segment of segments) {
      const entry: Span[] = [paint(segment, 1), [` ${safe(segment.label)}  `, "faint"]];
      if (lengthOf([...(legend.at(-1) ?? []), ...entry]) > room + 2) legend.push([]);
      legend.at(-1)?.push(...entry);
    }
    return [
      [[fit(safe(label), BAR_LABEL_WIDTH)], ...segments.map((segment, index) => paint(segment, cells[index] ?? 0))],
      ...legend.map((row): Line => [[" ".repeat(BAR_LABEL_WIDTH)], ...row]),
    ];
  });
  return [[[safe(title), "bold"]], ...lines];
}

/** Each gets a cell, however small it is, and together they fill the room. */
function shareOut(shares: readonly number[], room: number): number[] {
  const total = shares.reduce((sum, share) => sum + share, 0);
  const cells = shares.map((share) => 1 + Math.floor((share / total) * Math.max(0, room - shares.length)));
  const spare = Math.max(0, room - cells.reduce((sum, count) => sum + count, 0));
  return cells.map((count, index) => count + (index === shares.indexOf(Math.max(...shares)) ? spare : 0));
}

import { Option } from "commander";
import { formatTable } from "../../base/display.js";
import { formatSize } from "../../base/size.js";
import { discover } from "../../target/discovery/discover.js";
import {
  type DiscoveredDisk,
  type DiscoveredPool,
  describeContent,
  describeUse,
  listEnvironments,
} from "../../target/discovery/model.js";
import type { CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";

const KINDS = ["disks", "partitions", "pools"] as const;
type Kind = (typeof KINDS)[number];

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Show disks and what is on them. It only reads, and mounts nothing.")
    .argument("[device...]", "look at these disks only")
    .addOption(
      new Option("--only <kind>", "the disks alone, the disks with their partitions, or the pools").choices(KINDS),
    )
    .option("--json", "print the findings as JSON");
  if (!(await parse(parser, args))) return 0;

  const { only, json } = parser.opts<{ only?: Kind; json?: true }>();
  const devices = parser.args.length > 0 ? parser.args : undefined;
  const { disks, pools } = await discover({ ...context, devices, deep: only !== "disks" });
  const showsDisks = only !== "pools";
  const showsPools = only === undefined || only === "pools";
  if (json) {
    const listed = only === "disks" ? disks.map(({ partitions, gaps, ...disk }) => disk) : disks;
    printJson({ ...(showsDisks && { disks: listed }), ...(showsPools && { pools }) });
    return 0;
  }
  const sections = [
    ...(showsDisks ? disks.map((disk) => formatDisk(disk, only)) : []),
    ...(showsPools ? pools.map(formatPool) : []),
  ];
  print(sections.length > 0 ? sections.join("\n\n") : `There are no ${only ?? "disks"}.`);
  return 0;
};

function formatDisk(disk: DiscoveredDisk, only: Kind | undefined): string {
  const { path, size, kind, vendor, model, serial, chassis, sectorSize, table, content, damage, links, uses } = disk;
  const facts = [
    formatSize(size),
    kind,
    vendor,
    model,
    serial && `serial ${serial}`,
    `${sectorSize}-byte sectors`,
    chassis && `bay ${chassis.bay} of ${chassis.id ?? chassis.model ?? "an enclosure"}`,
    table?.type.toUpperCase() ?? (disk.blank ? "blank" : "no partition table"),
    disk.removable && "removable",
    disk.readOnly && "read-only",
    disk.bootDisk && "boot disk",
    disk.bootMedium && "holds the running system",
  ];
  const notes = [
    ...links.map((link) => `also ${link}`),
    ...(content ? [`holds ${describeContent(content)}`] : []),
    ...(damage ? [`DAMAGED: ${damage}`] : []),
    ...uses.map((use) => `in use: ${describeUse(use)}`),
  ];
  const lines = [...notes, ...(only === "disks" ? [] : formatPartitions(disk))];
  return [`${path}: ${facts.filter(Boolean).join(", ")}`, ...lines.map((line) => `  ${line}`)].join("\n");
}

function formatPartitions({ partitions, gaps }: DiscoveredDisk): string[] {
  const items = [
    ...partitions.map(({ number, offset, size, name, kind, content, uses }) => {
      const holds = content ? describeContent(content) : kind === "extended" ? "extended partition" : "";
      const use = uses.length > 0 ? `in use: ${uses.map(describeUse).join(", ")}` : "";
      return { offset, size, number: String(number), rest: [name, holds, use] };
    }),
    ...gaps.map(({ offset, size }) => ({ offset, size, number: "-", rest: ["", "free"] })),
  ].sort((a, b) => a.offset - b.offset);
  const rows = items.map(({ number, size, offset, rest }) => [
    number,
    formatSize(size),
    `at ${formatSize(offset)}`,
    ...rest,
  ]);
  return formatTable(rows, [0, 1]);
}

function formatPool({ name, type, uuid, ours, members, environments, unfinished }: DiscoveredPool): string {
  return [
    `Pool ${name || "(no name)"}: ${type}, ${uuid}${ours ? ", made by Gharial" : ""}`,
    ...members.map(({ disk, partition }) => `  on ${disk}${partition === undefined ? "" : ` partition ${partition}`}`),
    ...environments.map((environment) => `  boot environment ${listEnvironments([environment], unfinished)}`),
  ].join("\n");
}

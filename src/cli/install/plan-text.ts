import { formatSize } from "../../base/size.js";
import { formatTable } from "../../base/table.js";
import type { PartitionRole } from "../../boot/partitions.js";
import type { PlanSummary } from "../../install/summary.js";

export function formatPlan(plan: PlanSummary): string {
  const { image, size, partitions, pool, datasets, software, downloadSize, installedSize } = plan;
  const contents: Record<PartitionRole, string> = {
    biosBoot: "GRUB for BIOS",
    esp: "EFI system partition, FAT32",
    bootPool: "boot pool, ext4",
    rootPool: `root pool ${pool.name}, ${pool.type}`,
  };
  const count = software.reduce((sum, { packages }) => sum + packages.length, 0);
  const sections = [
    ...software.map(({ description, packages, installedSize }) =>
      section(
        `Software: ${description}, ${formatSize(installedSize)}`,
        packages.map(({ name, version, installedSize }) => [name, version, formatSize(installedSize)]),
        [2],
      ),
    ),
    section(
      `Image: ${image}, ${formatSize(size)}, sparse, GPT`,
      partitions.map(({ role, size }, index) => [String(index + 1), formatSize(size), contents[role]]),
      [1],
    ),
    section(
      "Datasets:",
      datasets.map(({ name, mountpoint, shared }) => [`${pool.name}/${name}`, mountpoint, shared ? "shared" : ""]),
    ),
    `${count} packages. Download size: ${formatSize(downloadSize)}. Installed size: ${formatSize(installedSize)}.`,
  ];
  return sections.join("\n\n");
}

function section(title: string, rows: readonly string[][], rightAligned?: readonly number[]): string {
  return [title, ...formatTable(rows, rightAligned).map((line) => `  ${line}`)].join("\n");
}

import { basename } from "node:path";
import type { GharialError } from "../base/errors.js";
import { formatSize } from "../base/size.js";
import { linesOf, type Phrase, PhrasedError, phrase, render } from "../dialogue/phrase.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { DiskSettings } from "../manifest/schema/target.js";
import { allUses, type DiscoveredDisk, phraseUse } from "./discovery/model.js";
import type { DiskSpec } from "./pools.js";
import { bytesOn } from "./sizing.js";

const SELECTORS = [
  "name",
  "id",
  "serial",
  "vendor",
  "model",
  "chassis",
  "bay",
  "label",
  "kind",
  "minSize",
  "boot",
] as const;

export interface Choice {
  readonly spec: DiskSpec;
  readonly disk: DiscoveredDisk;
}

/**
 * Gives each disk of the manifest one of the machine's. The one with the fewest candidates chooses first, and
 * a choice between equals is an error. A disk that the manifest leaves open must have `leastSize`.
 */
export function selectDisks(
  document: ManifestDocument,
  specs: readonly DiskSpec[],
  disks: readonly DiscoveredDisk[],
  leastSize: number,
): Choice[] {
  const chosen = new Map<DiskSpec, DiscoveredDisk>();
  while (chosen.size < specs.length) {
    const free = disks.filter((disk) => ![...chosen.values()].includes(disk));
    const pending = specs.filter((spec) => !chosen.has(spec));
    const options = pending.map((spec) => ({ spec, candidates: candidatesFor(spec.settings, free, leastSize) }));
    const { spec, candidates } = options.reduce((a, b) => (b.candidates.length < a.candidates.length ? b : a));
    // Like entries, such as the halves of a mirror, can share as many like disks in any order.
    const twins = pending.filter(({ settings }) => JSON.stringify(settings) === JSON.stringify(spec.settings));
    const [first] = candidates;
    if (!first) throw noDisk(document, spec, free, leastSize);
    if (candidates.length > twins.length) throw tooManyDisks(document, spec, candidates);
    chosen.set(spec, first);
  }
  return specs.flatMap((spec) => {
    const disk = chosen.get(spec);
    return disk ? [{ spec, disk }] : [];
  });
}

/** Why nothing may be written to a disk. */
export function phraseObjection(disk: DiscoveredDisk): Phrase | undefined {
  const [use] = allUses(disk);
  if (disk.bootMedium) return phrase("bootMedium");
  if (use) return phrase("inUse", { use: phraseUse(use) });
  return disk.readOnly ? phrase("readOnly") : undefined;
}

export function objectionTo(disk: DiscoveredDisk): string | undefined {
  const objection = phraseObjection(disk);
  return objection && render(objection);
}

export function describeDisk({ path, size, model, serial }: DiscoveredDisk): string {
  return `${path} (${[formatSize(size), model, serial].filter(Boolean).join(", ")})`;
}

function candidatesFor(settings: DiskSettings, disks: readonly DiscoveredDisk[], leastSize: number): DiscoveredDisk[] {
  const isOpen = SELECTORS.every((key) => settings[key] === undefined);
  const usable = disks.filter(
    (disk) =>
      matchesSelectors(settings, disk) && objectionTo(disk) === undefined && (!isOpen || disk.size >= leastSize),
  );
  const booted = usable.filter(({ bootDisk }) => bootDisk);
  if (isOpen) return booted.length > 0 ? booted : usable;
  // The firmware knows of no blank disk, and what it does know may be the medium that we run from.
  const firmwareKnows = disks.some(({ bootDisk, bootMedium }) => bootDisk && !bootMedium);
  return settings.boot && firmwareKnows ? booted : usable;
}

export function matchesSelectors(settings: DiskSettings, disk: DiscoveredDisk): boolean {
  const { name, id, serial, vendor, model, chassis, bay, label, kind, minSize } = settings;
  const names = [disk.path, ...disk.links].flatMap((path) => [path, basename(path)]);
  const labels = [disk.content?.label, ...disk.partitions.flatMap(({ name, content }) => [name, content?.label])];
  const bare = (wwn: string): string => wwn.replace(/^(wwn-)?(0x|naa\.|eui\.)/i, "");
  return [
    // A loop device is chosen only on purpose.
    disk.kind !== "loop" || name !== undefined || id !== undefined || kind === "loop",
    name === undefined || names.includes(name),
    id === undefined || isAmong(bare(id), [disk.wwn && bare(disk.wwn), ...names.slice(2).map(bare)]),
    serial === undefined || isAmong(serial, [disk.serial]),
    // SATA and NVMe disks give their maker only as the first word of the model.
    vendor === undefined || isAmong(vendor, [disk.vendor, disk.model?.split(/[ _]/)[0]]),
    model === undefined || isAmong(model, [disk.model]),
    chassis === undefined || isAmong(bare(chassis), [disk.chassis?.id && bare(disk.chassis.id), disk.chassis?.model]),
    bay === undefined || isAmong(bay, [disk.chassis?.bay]),
    label === undefined || labels.includes(label),
    kind === undefined || kind === disk.kind,
    minSize === undefined || disk.size >= bytesOn(disk, minSize),
  ].every(Boolean);
}

function isAmong(wanted: string, values: readonly (string | undefined)[]): boolean {
  return values.some((value) => value?.toLowerCase() === wanted.trim().toLowerCase());
}

function noDisk(
  document: ManifestDocument,
  spec: DiskSpec,
  disks: readonly DiscoveredDisk[],
  least: number,
): GharialError {
  const reasons = disks
    .filter((disk) => matchesSelectors(spec.settings, disk))
    .map((disk) => {
      const other = disk.size < least ? phrase("diskTooSmall", { size: { bytes: least } }) : phrase("notBootDisk");
      return phrase("about", { subject: describeDisk(disk), text: phraseObjection(disk) ?? other });
    });
  return new PhrasedError("no-disk", linesOf(phrase(reasons.length > 0 ? "noDiskOf" : "noDisk"), reasons), {
    place: document.placeOf(spec.path),
    hint: phrase("noDisk.hint"),
  });
}

function tooManyDisks(document: ManifestDocument, spec: DiskSpec, disks: readonly DiscoveredDisk[]): GharialError {
  return new PhrasedError("ambiguous-disk", phrase("severalDisks", { disks: disks.map(describeDisk).join("\n") }), {
    place: document.placeOf(spec.path),
    hint: phrase("severalDisks.hint"),
  });
}

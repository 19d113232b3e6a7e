import { totalmem } from "node:os";
import { MiB } from "../base/size.js";
import type { Phrase } from "../dialogue/phrase.js";
import type { DiskBars, Segment } from "../dialogue/view.js";
import { type DiskSummary, type PartitionSummary, summarizeDisk } from "../install/summary.js";
import type { Content } from "../target/discovery/model.js";
import { planTarget, rootOf } from "../target/plan.js";
import { diskSpecs } from "../target/pools.js";
import { selectDisks } from "../target/select.js";
import { chosenDisks, draftManifest } from "./manifest.js";
import { hardwareOf, type Situation, sizesOf } from "./situation.js";

export interface Layout {
  /** The disks that change. */
  readonly disks: readonly DiskSummary[];
  readonly pools: readonly { readonly name: string; readonly action: string; readonly disks: readonly string[] }[];
  /** What to give the install as its `disks`, if anything. */
  readonly paths: readonly string[] | undefined;
  readonly environment: string;
  /** The datasets that a given manifest deletes. */
  readonly lostDatasets: readonly string[];
  readonly notices: readonly Phrase[];
}

/** What alignment leaves between partitions is not worth showing. */
const LEAST_GAP = 8 * MiB;

/** Plans as the install will, but on what was last discovered, and so at once. It throws what stands in the way. */
export function planLayout(situation: Situation): Layout {
  const { document } = draftManifest(situation);
  const { disks: all, pools, leftovers } = hardwareOf(situation);
  const chosen = chosenDisks(situation);
  const sizes = sizesOf(situation);
  const specs = diskSpecs(document.manifest.target, chosen.length);
  const choices =
    chosen.length === 0
      ? selectDisks(document, specs, all, sizes?.least ?? 0)
      : specs.flatMap((spec, index) => (chosen[index] ? [{ spec, disk: chosen[index] }] : []));
  const disks = chosen.length > 0 ? chosen : all;
  const visible = pools.filter(({ members }) => members.some(({ disk }) => disks.some(({ path }) => path === disk)));
  const needs = { installedSize: sizes?.installed ?? 0, memory: totalmem(), defaultSwap: "auto", leftovers } as const;
  const plan = planTarget(document, choices, { disks, pools: visible }, needs);
  const placed = plan.pools.map(({ settings: { name, action }, members }) => ({
    name,
    action,
    disks: members.map(({ disk }) => disk),
  }));
  const paths = [...new Set([...choices.map(({ disk }) => disk.path), ...placed.flatMap((pool) => pool.disks)])];
  // A disk that is named for an old pool's sake would be taken into a new root pool.
  const needsSearch = paths.length > choices.length && rootOf(plan).settings.action === "create";
  return {
    disks: plan.disks.map(summarizeDisk),
    pools: placed,
    paths: needsSearch ? undefined : paths,
    environment: plan.environment,
    lostDatasets: plan.pools.flatMap(({ datasets }) => [
      ...datasets.deleted,
      ...datasets.unmounted.filter(({ isDeleted }) => isDeleted).map(({ name }) => name),
    ]),
    notices: plan.noticePhrases ?? [],
  };
}

export function nameDisk(
  { language }: Situation,
  { path, size, model }: Pick<DiskSummary, "path" | "size" | "model">,
): string {
  return [path, language.size(size), model].filter(Boolean).join(", ");
}

export function nameContent({ language }: Situation, content: Content | undefined): string {
  const loaders = content?.loaders?.length
    ? language.say("disks.loaders", { names: content.loaders.join(", ") })
    : undefined;
  return [loaders ?? content?.system ?? content?.type, content?.label && `"${content.label}"`]
    .filter(Boolean)
    .join(" ");
}

/** The numbers of the disk's partitions that an unfinished install left. */
export function leftoversOn(situation: Situation, path: string): number[] {
  const { disks, leftovers } = hardwareOf(situation);
  const partitions = disks.find((disk) => disk.path === path)?.partitions ?? [];
  return partitions.filter(({ uuid }) => leftovers.includes(uuid)).map(({ number }) => number);
}

export function barsOf(situation: Situation, disk: DiskSummary): DiskBars {
  const { say, size } = situation.language;
  const segment = (use: Segment["use"], name: string, bytes: number): Segment => {
    return { use, share: bytes / disk.size, label: `${name}: ${size(bytes)}` };
  };
  const ofPartition = ({ fate, role, number, content, gainsLoader, size: bytes }: PartitionSummary): Segment => {
    if (role) return segment(role === "rootPool" ? "system" : "other", say(`role.${role}`), bytes);
    const name = nameContent(situation, content) || say("disks.partition", { number });
    if (gainsLoader) return segment("other", say("disks.gainsLoader", { name }), bytes);
    return fate === "kept" ? segment("kept", name, bytes) : segment("destroyed", say("disks.lost", { name }), bytes);
  };
  const segmentsOf = (partitions: readonly PartitionSummary[]): Segment[] => {
    const leaves = partitions.filter(
      (outer) => !partitions.some(({ offset }) => offset > outer.offset && offset < outer.offset + outer.size),
    );
    const ends = [0, ...leaves.map(({ offset, size: bytes }) => offset + bytes)];
    return ends.flatMap((end, index) => {
      const next = leaves[index];
      const gap = (next?.offset ?? disk.size) - end;
      return [
        ...(gap >= LEAST_GAP ? [segment("free", say("disks.free"), gap)] : []),
        ...(next ? [ofPartition(next)] : []),
      ];
    });
  };
  const found = hardwareOf(situation).disks.find(({ path }) => path === disk.path);
  const whole = say("disks.lost", { name: nameContent(situation, found?.content) || say("disks.unknown") });
  const isOpaque =
    disk.before.length === 0 && !found?.blank && (found?.table === undefined || !!found.content || !!found.damage);
  const bars = [
    {
      label: say("disks.before"),
      segments: isOpaque ? [segment("destroyed", whole, disk.size)] : segmentsOf(disk.before),
    },
    { label: say("disks.after"), segments: segmentsOf(disk.after) },
  ];
  return { kind: "disk", title: nameDisk(situation, disk), bars };
}

import { isatty } from "node:tty";
import { formatTable } from "../../base/display.js";
import { InputError } from "../../base/errors.js";
import { formatSize } from "../../base/size.js";
import type { BootEnvironment, DatasetInfo } from "../../be/describe.js";
import { joinKernelArguments } from "../../boot/arguments.js";
import type { ZoneBootEnvironment } from "../../zone/environments.js";
import { print, printJson } from "../output.js";
import { type Action, openZoneEnvironments } from "./beadm-actions.js";
import { formatTime } from "./shared.js";

interface ListFlags {
  readonly a?: boolean;
  readonly d?: boolean;
  readonly s?: boolean;
  readonly H?: boolean;
  readonly Z?: boolean;
  readonly o?: readonly string[];
  readonly k?: string;
  readonly K?: string;
  readonly exact?: boolean;
  readonly json?: boolean;
}

type Size = Pick<DatasetInfo, "space" | "spaceIncomplete">;

type Value = string | Size | Date | null | readonly string[];

type HostOrZone = BootEnvironment & Partial<ZoneBootEnvironment>;
/** One of the host's may come with those of its zones. */
type Listed = HostOrZone & { readonly zones?: readonly HostOrZone[] };

interface Attribute {
  readonly heading: string;
  readonly of: (be: Listed) => Value;
}

const ATTRIBUTES = {
  name: { heading: "BE Name", of: (be) => be.name },
  uuid: { heading: "UUID", of: (be) => be.uuid },
  flags: { heading: "Flags", of: flagsOf },
  mountpoint: { heading: "Mountpoint", of: (be) => be.mountpoint },
  space: { heading: "Space", of: sizeOf },
  policy: { heading: "Policy", of: (be) => be.policies.join(",") },
  created: { heading: "Created", of: (be) => be.created },
  fmri: { heading: "FMRI", of: (be) => be.fmri },
  zpool: { heading: "Zpool", of: (be) => be.pool },
  root_dataset: { heading: "Root Dataset", of: (be) => be.datasets[0]?.name ?? null },
  datasets: { heading: "Datasets", of: (be) => be.datasets.map(({ name }) => name) },
  snapshots: { heading: "Snapshots", of: (be) => snapshotsOf(be).map(({ name }) => name) },
  description: { heading: "Description", of: (be) => be.description },
  origin: { heading: "Origin", of: (be) => be.origin },
  parent: { heading: "Parent", of: (be) => be.parent },
  kernel: { heading: "Kernel", of: (be) => be.kernel },
  kargs: { heading: "Kernel Arguments", of: (be) => joinKernelArguments(be.kernelArguments) },
  properties: { heading: "Properties", of: (be) => Object.entries(be.properties).map((pair) => pair.join("=")) },
  ngz_bes: { heading: "Zone BEs", of: (be) => be.zones?.map(({ fmri }) => fmri) ?? null },
  parent_fmri: { heading: "Parent FMRI", of: (be) => be.parentFmri ?? null },
  parent_uuid: { heading: "Parent UUID", of: (be) => be.parentUuid ?? null },
  // Solaris too leaves this blank where it is unknown.
  pool_version: { heading: "Pool Version", of: () => null },
} satisfies Record<string, Attribute>;

const attributes = (...names: (keyof typeof ATTRIBUTES)[]): Attribute[] => names.map((name) => ATTRIBUTES[name]);
const TABLE = attributes("name", "flags", "mountpoint", "space", "policy", "created");
const FIELDS = attributes("name", "uuid", "flags", "mountpoint", "space", "policy", "created");
const INSIDE_FIELDS = attributes("name", "parent_uuid", "flags", "mountpoint", "space", "policy", "created");
const ZONE_FIELDS = attributes("fmri", "parent_fmri", "flags", "mountpoint", "space", "created");
const DETAILS = attributes(
  "zpool",
  "uuid",
  "fmri",
  "root_dataset",
  "description",
  "origin",
  "parent",
  "kernel",
  "kargs",
  "properties",
);
const SORT_KEYS = { date: ATTRIBUTES.created, name: ATTRIBUTES.name, space: ATTRIBUTES.space };

export const list: Action<ListFlags> = async ({ bes, pool, context }, names, flags) => {
  const { a, d, s, H, Z, o, k, K, exact, json } = flags;
  if (o && (a ?? d ?? s ?? Z)) throw new InputError("usage", "-o cannot be used with -a, -d, -s or -Z");
  if (k !== undefined && K !== undefined) throw new InputError("usage", "give -k or -K, not both");
  const chosen = o?.flatMap((text) => text.split(",")).map((name) => choose(ATTRIBUTES, name, "attribute"));
  const keyName = k ?? K;
  const key = keyName === undefined ? (chosen?.[0] ?? ATTRIBUTES.created) : choose(SORT_KEYS, keyName, "sort key");

  let found: Listed[] = await bes.list({ names: names.length > 0 ? names : undefined, exactSpace: exact });
  const ofZones = found.some(({ zone }) => zone !== undefined);
  if (Z && ofZones) throw new InputError("usage", "-Z is for the host's boot environments");
  if (!ofZones && (Z ?? chosen?.includes(ATTRIBUTES.ngz_bes))) {
    await using opened = await openZoneEnvironments(pool, undefined, context);
    const zones: HostOrZone[] = await opened.list();
    found = found.map((be) => ({ ...be, zones: zones.filter(({ parentUuid }) => parentUuid === be.uuid) }));
  }
  const isFromHost = found.some(isSeenFromHost);
  found.sort((first, second) => compare(key.of(first), key.of(second)));
  if (K !== undefined) found.reverse();

  const shown = found.flatMap((be) => [...be.datasets, ...((a ?? s) ? snapshotsOf(be) : [])]);
  const uncounted = shown.filter(({ spaceIncomplete }) => spaceIncomplete);
  // A table marks these figures, but a line for programs has no place for a mark.
  // The running system's figure is seldom current, so a script that has not asked for it is not warned at each run.
  if (H && !json && uncounted.length > 0 && (chosen?.includes(ATTRIBUTES.space) ?? isatty(2))) {
    const names = uncounted.map(({ name }) => name).join(", ");
    context.log.warning(`the space of ${names} is incomplete; --exact counts to the end`);
  }

  const isNested = a ?? d ?? s ?? Z;
  const fields = chosen ?? (isFromHost ? ZONE_FIELDS : ofZones ? INSIDE_FIELDS : FIELDS);
  if (json) printJson(found.map((be) => ({ ...be, flags: flagsOf(be) })));
  else if (isNested && H) print(found.flatMap((be) => nestedFields(be, flags)).join("\n"));
  else if (isNested) print(found.map((be) => nestedTables(be, flags)).join("\n\n"));
  else if (H) print(found.map((be) => fieldLine(fields.map(({ of }) => of(be)))).join("\n"));
  else print(attributeTable(found, chosen ?? (isFromHost ? ZONE_FIELDS : TABLE)));
};

function choose(known: Record<string, Attribute>, name: string, kind: string): Attribute {
  const found = new Map(Object.entries(known)).get(name.trim().toLowerCase());
  if (found) return found;
  throw new InputError("usage", `there is no ${kind} "${name}"`, {
    hint: `Choose from ${Object.keys(known).join(", ")}.`,
  });
}

function compare(first: Value, second: Value): number {
  const a = sortKeyOf(first);
  const b = sortKeyOf(second);
  return a === b ? 0 : a < b ? -1 : 1;
}

function sortKeyOf(value: Value): number | string {
  return isSize(value) ? value.space : value instanceof Date ? Number(value) : String(value ?? "");
}

function sizeOf({ space, datasets }: BootEnvironment): Size {
  return { space, spaceIncomplete: datasets.find(({ spaceIncomplete }) => spaceIncomplete)?.spaceIncomplete };
}

function isSize(value: Value): value is Size {
  return typeof value === "object" && value !== null && "space" in value;
}

function isSeenFromHost({ name, fmri }: Listed): boolean {
  return name === fmri;
}

/** From the host, a zone's boot environment shows its parent, which says more than `!` would. */
function flagsOf(be: Listed): string {
  const { bootable, running, default: standard, once, parentFmri } = be;
  const flags = [
    !bootable && !isSeenFromHost(be) && "!",
    running && "N",
    standard && "R",
    once && "T",
    parentFmri === null && "O",
  ];
  return flags.filter(Boolean).join("");
}

function snapshotsOf({ snapshots }: BootEnvironment): DatasetInfo[] {
  return snapshots.flatMap(({ datasets }) => datasets);
}

/** For programs. A semicolon or line end in a value is written in octal, as in an fstab. */
function fieldLine(values: readonly Value[]): string {
  const field = (value: Value): string => {
    if (value instanceof Date) return String(Math.floor(value.getTime() / 1000));
    if (isSize(value)) return String(value.space);
    const text = typeof value === "object" ? (value?.join(":") ?? "") : value;
    return text.replace(/[;\n\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, "0")}`);
  };
  return values.map(field).join(";");
}

function nestedFields(be: Listed, { a, d, s }: ListFlags): string[] {
  const line = ({ name, mountpoint, created, ...space }: DatasetInfo, flags: string): string =>
    isSeenFromHost(be)
      ? fieldLine([be.fmri, be.parentFmri ?? null, name, flags, mountpoint, space, created])
      : fieldLine([be.name, name, flags, mountpoint, space, be.policies.join(","), created]);
  return [
    ...((a ?? d) ? be.datasets.map((dataset) => line(dataset, flagsOf(be))) : []),
    ...((a ?? s) ? snapshotsOf(be).map((snapshot) => line(snapshot, "")) : []),
    ...(be.zones ?? []).map((zone) =>
      fieldLine([be.name, zone.fmri, flagsOf(zone), zone.mountpoint, sizeOf(zone), zone.created]),
    ),
  ];
}

function nestedTables(be: Listed, { a, d, s }: ListFlags): string {
  const details = DETAILS.flatMap(({ heading, of }) =>
    cells(of(be)).map((cell) => `${heading.padEnd(18, ".")} ${cell}`),
  );
  const datasets = be.datasets.map(({ name, mountpoint, created, ...space }) => [name, mountpoint, space, created]);
  const snapshots = snapshotsOf(be).map(({ name, created, ...space }) => [name, space, created]);
  const sections = [
    ...(a ? [["Details:", "--------", ...details].join("\n")] : []),
    ...((a ?? d) ? [table(["In-BE Datasets", "Mountpoint", "Space", "Created"], datasets)] : []),
    ...((a ?? s) ? [table(["Snapshots", "Space", "Created"], snapshots)] : []),
    ...(be.zones ? [attributeTable(be.zones, attributes("fmri", "flags", "mountpoint", "space", "created"))] : []),
  ];
  return [attributeTable([be], TABLE), ...sections.map((section) => section.replace(/^/gm, "    "))].join("\n\n");
}

function attributeTable(found: readonly Listed[], columns: readonly Attribute[]): string {
  return table(
    columns.map(({ heading }) => heading),
    found.map((be) => columns.map(({ of }) => of(be))),
  );
}

/** An attribute with several values takes a row for each. */
function table(headings: readonly string[], records: readonly (readonly Value[])[]): string {
  const rows = records.flatMap((record) => {
    const columns = record.map(cells);
    const height = Math.max(...columns.map(({ length }) => length));
    return Array.from({ length: height }, (_, row) => columns.map((column) => column[row] ?? ""));
  });
  return formatTable([headings, headings.map(({ length }) => "-".repeat(length)), ...rows]).join("\n");
}

function cells(value: Value): readonly string[] {
  if (value instanceof Date) return [formatTime(value)];
  if (isSize(value)) return [(value.spaceIncomplete ? "~" : "") + formatSize(value.space).replace(/ (.)(iB)?$/, "$1")];
  if (value === null || value.length === 0) return ["-"];
  return typeof value === "string" ? [value] : value;
}

import type { Resource, ZoneConfig } from "./model.js";

type Template = Omit<ZoneConfig, "name">;

export const BLANK: Template = { properties: {}, resources: [] };

/** What `add anet` starts with. */
export const AUTOMATIC_LINK: Resource = { type: "anet", properties: { linkname: "net0", "lower-link": "auto" } };

const OMNIOS_BRANDS = ["ipkg", "lipkg", "sparse", "pkgsrc", "lx", "bhyve", "kvm"];

/** By the names that they have on Solaris and illumos. */
export const TEMPLATES: ReadonlyMap<string, Template> = new Map([
  ...["default", "blank", "SUNWdefault", "SUNWblank", "SYSblank"].map((name): [string, Template] => [name, BLANK]),
  ["SYSdefault", { properties: { "ip-type": "exclusive" }, resources: [AUTOMATIC_LINK] }],
  ...OMNIOS_BRANDS.map((brand): [string, Template] => [
    brand,
    { properties: { brand, "ip-type": "exclusive" }, resources: [] },
  ]),
]);

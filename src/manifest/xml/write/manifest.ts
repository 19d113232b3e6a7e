import { withoutDefaults } from "../../format.js";
import type { Build } from "../../schema/build.js";
import type { BootSettings } from "../../schema/manifest.js";
import { type Manifest, manifestSchema } from "../../schema/manifest.js";
import { software as softwareSchema } from "../../schema/software.js";
import { target as targetSchema } from "../../schema/target.js";
import { childOf, childrenOf, type Element } from "../element.js";
import { poolsOf } from "../read/target.js";
import { extend, formatXml, readBack, tag, textTag, wrap } from "./draft.js";
import { writePublishers, writeSoftware } from "./software.js";
import { writeTarget } from "./target.js";

/**
 * The manifest as Caiman's XML. A draft says all that Caiman's elements can. It is read back, and whatever that
 * misses goes into extensions, so that nothing is lost however the model grows.
 */
export function formatManifestXml(manifest: Manifest): string {
  const { build, software, target } = manifest;
  const body = build && build.steps.length > 0 ? writeDistro(manifest, build) : writeInstance(manifest);
  const root = tag(body.name === "distro" ? "dc" : "auto_install", {}, body);

  const draft = readBack(root) as { software: unknown[]; target: { disks: unknown[]; pools: unknown[] } };
  const { disks, pools } = targetSchema.shape;
  const lists = [
    [childrenOf(body, "software"), softwareSchema, draft.software, software],
    [childrenOf(childOf(body, "target"), "disk"), disks.unwrap().element, draft.target.disks, target.disks],
    [poolsOf(body), pools.unwrap().element, draft.target.pools, target.pools],
  ] as const;
  for (const [elements, schema, said, wanted] of lists) {
    for (const [index, element] of elements.entries()) {
      // Caiman insists on a selector, but an extension may take its place.
      const lacksSelector = element.name === "disk" && !element.children.some(({ name }) => name.startsWith("disk_"));
      extend(element, withoutDefaults(schema, said[index]), withoutDefaults(schema, wanted[index]), lacksSelector);
    }
  }
  extend(body, withoutDefaults(manifestSchema, readBack(root)), withoutDefaults(manifestSchema, manifest));
  return formatXml(root, root.name === "dc" ? "/usr/share/install/dc.dtd.1" : "file:///usr/share/install/ai.dtd.1");
}

function writeInstance(manifest: Manifest): Element {
  const { label, proxy, reboot, boot, zones, publishers } = manifest;
  return tag(
    "ai_instance",
    { name: label, http_proxy: proxy, auto_reboot: reboot },
    writeBootMenu(boot),
    writeTarget(manifest),
    writeAllSoftware(manifest),
    zones.map(({ name, source }) => tag("configuration", { type: "zone", name, source })),
    writePublishers(publishers),
  );
}

function writeDistro(manifest: Manifest, build: Build): Element {
  const { name = manifest.name, timestamp, kind, maxSize, stopOnError, steps, configurations } = build;
  const limit = maxSize !== undefined && tag("max_size", {}, tag("size", { val: maxSize }));
  const media = tag("media_im", {}, writeBootMenu(manifest.boot), limit);
  const image = kind === "vm" ? tag("vm_im") : (kind === "media" || media.children.length > 0) && media;
  return tag(
    "distro",
    { name, add_timestamp: timestamp, http_proxy: manifest.proxy },
    wrap("distro_spec", {}, wrap("img_params", {}, image)),
    writeTarget(manifest),
    writeAllSoftware(manifest),
    tag("execution", { stop_on_error: stopOnError }, steps.map(writeStep)),
    configurations.map(({ destination, validator, ...attributes }) =>
      tag(
        "configuration",
        { ...attributes, dest: destination },
        validator && tag("validation", { path: validator.path, args: validator.args, on_error: validator.onError }),
      ),
    ),
  );
}

function writeAllSoftware({ software }: Manifest): Element[] {
  return software.map((entry, index) =>
    writeSoftware(entry, software.findIndex(({ name }) => name === entry.name) < index),
  );
}

function writeStep(step: Build["steps"][number]): Element {
  const { name, description, module, logLevel, args, kwargs } = step;
  const named = Object.entries(kwargs).map(([key, value]) =>
    typeof value === "string"
      ? textTag("arg", value, { name: key })
      : wrap(
          "arglist",
          { name: key },
          value.map((item) => textTag("argitem", item)),
        ),
  );
  return tag(
    "checkpoint",
    { name, desc: description, mod_path: module, checkpoint_class: step.class, log_level: logLevel?.toUpperCase() },
    args !== undefined && textTag("args", args),
    wrap("kwargs", {}, named),
  );
}

function writeBootMenu({ title, timeout, entries }: BootSettings): Element | undefined {
  if (title === undefined && timeout === undefined && entries.length === 0) return undefined;
  const written = entries.map((entry) =>
    tag(
      "boot_entry",
      { default_entry: entry.default, insert_at: entry.at },
      textTag("title_suffix", entry.titleSuffix),
      entry.kernelArguments.length > 0 && textTag("kernel_args", entry.kernelArguments.join(" ")),
    ),
  );
  return tag("boot_mods", { title, timeout }, written);
}

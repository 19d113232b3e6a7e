import { kernelArgumentsFor } from "../../names/solaris.js";
import type { SourceNode } from "../../source.js";
import { childOf, childrenOf, type Element, requiredAttribute } from "../element.js";
import { attributeOf, type Fields, isSet, mapping, nodeOf, numberOf, type Reading, textOf } from "./reading.js";
import { readPublishers, readSoftware } from "./software.js";
import { byteSizeOf, environmentNameOf, readTarget } from "./target.js";

const DEFAULT_ENVIRONMENT = "solaris";
/** Only SPARC's boot archive has files that must stay uncompressed. */
const SPARC_ARGUMENT = "uncompressed_files";

export function readInstallManifest(instance: Element, reading: Reading): SourceNode {
  const fields = {
    name: environmentNameOf(instance, reading) ?? DEFAULT_ENVIRONMENT,
    label: instance.attributes.name,
    reboot: isSet(instance, "auto_reboot") || undefined,
    ...commonFields(instance, reading),
    publishers: readPublishers(instance),
    boot: readBootMenu(childOf(instance, "boot_mods")),
    zones: childrenOf(instance, "configuration").map((zone) => readZone(zone, reading)),
  };
  const drivers = childOf(instance, "add_drivers");
  if (drivers) reading.leaveUnused(drivers, "add_drivers, which adds Solaris drivers");
  return reading.extended(instance, { ...fields, unused: reading.unused });
}

export function readBuildManifest(distro: Element, reading: Reading): SourceNode {
  const [image, second] = childrenOf(childOf(distro, "distro_spec"), "img_params").flatMap(({ children }) => children);
  if (second) reading.refuse(second, "a build has one set of image parameters");
  const execution = childOf(distro, "execution");
  const name = requiredAttribute(distro, "name");
  const fields = {
    name: environmentNameOf(distro, reading) ?? name.replace(/[^\w.:-]+/g, "_"),
    ...commonFields(distro, reading),
    boot: readBootMenu(childOf(image, "boot_mods")),
    build: mapping(distro, {
      name,
      timestamp: isSet(distro, "add_timestamp"),
      kind: image?.name.replace("_im", ""),
      maxSize: byteSizeOf(childOf(image, "max_size", "size")),
      stopOnError: isSet(execution, "stop_on_error"),
      steps: childrenOf(execution, "checkpoint").map((step) => readStep(step, reading)),
      configurations: childrenOf(distro, "configuration").map(readConfiguration),
    }),
  };
  return reading.extended(distro, { ...fields, unused: reading.unused });
}

function commonFields(parent: Element, reading: Reading): Fields {
  const proxy = parent.attributes.http_proxy?.trim();
  return {
    proxy: proxy ? proxy.replace(/^(?!\w+:\/\/)/, "http://") : undefined,
    target: readTarget(parent, reading),
    software: readSoftware(parent, reading),
  };
}

function readBootMenu(menu: Element | undefined): SourceNode | undefined {
  const entries = childrenOf(menu, "boot_entry").map((entry) => {
    const given = childOf(entry, "kernel_args");
    return mapping(entry, {
      titleSuffix: childOf(entry, "title_suffix")?.text.trim().replace(/\s+/g, " "),
      kernelArguments: given && nodeOf(given, kernelArgumentsFor(given.text)),
      default: isSet(entry, "default_entry"),
      at: entry.attributes.insert_at,
    });
  });
  return menu && mapping(menu, { title: menu.attributes.title, timeout: numberOf(menu.attributes.timeout), entries });
}

function readZone(zone: Element, reading: Reading): SourceNode {
  const { type, name, source, dest } = zone.attributes;
  if (type !== "zone" || dest !== undefined || zone.children.length > 0) {
    reading.refuse(zone, 'an install manifest takes only <configuration type="zone">, with a name and a source');
  }
  return mapping(zone, { name, source });
}

function readStep(step: Element, reading: Reading): SourceNode {
  const { name, desc, mod_path, checkpoint_class, log_level } = step.attributes;
  const kwargs: Record<string, SourceNode> = {};
  for (const argument of childOf(step, "kwargs")?.children ?? []) {
    const key = requiredAttribute(argument, "name");
    if (key === SPARC_ARGUMENT) reading.leaveUnused(argument, `the SPARC setting ${key}`);
    else kwargs[key] = nodeOf(argument, argument.name === "arg" ? argument.text : argument.children.map(textOf));
  }
  return mapping(step, {
    name,
    description: desc,
    module: mod_path,
    class: checkpoint_class,
    logLevel: log_level?.toLowerCase(),
    args: childOf(step, "args")?.text,
    kwargs: mapping(step, kwargs),
  });
}

function readConfiguration(configuration: Element): SourceNode {
  const { name, type, source, dest } = configuration.attributes;
  const validation = childOf(configuration, "validation");
  const validator =
    validation &&
    mapping(validation, {
      path: attributeOf(validation, "path"),
      args: attributeOf(validation, "args"),
      onError: attributeOf(validation, "on_error"),
    });
  return mapping(configuration, { name, type, source, destination: dest, validator });
}

import type { SourceNode } from "../../source.js";
import { childOf, childrenOf, type Element, EXTENSION, requiredAttribute } from "../element.js";
import { attributeOf, type Fields, isSet, mapping, nodeOf, type Reading, textOf } from "./reading.js";

type Reader = (software: Element, reading: Reading) => Fields[];

const READERS: Partial<Record<string, Reader>> = {
  IPS: readIps,
  P5P: readIps,
  P5I: readP5i,
  CPIO: readCpio,
  SVR4: readSvr4,
  ARCHIVE: readArchive,
  DEB: readDeb,
  LIVE: () => [{ type: "live" }],
};

/** `parent` is the `ai_instance` or the `distro`. */
export function readSoftware(parent: Element, reading: Reading): SourceNode[] {
  const all = childrenOf(parent, "software");
  if (all[0] && !all.some(mayInstall)) {
    reading.refuse(all[0], `<${parent.name}> needs <software> that installs something`);
  }
  const names = new Set<string | undefined>();
  return all.flatMap((software) => {
    const { name } = software.attributes;
    const type = typeOf(software);
    if (name !== undefined && names.has(name)) reading.refuse(software, `the software "${name}" is given twice`);
    names.add(name);
    const read = READERS[type];
    if (!read) reading.leaveUnused(software, `software of type ${type}`, "system");
    return (read?.(software, reading) ?? []).map((fields) => reading.extended(software, { name, ...fields }));
  });
}

/** A folder or a file in place of a publisher is a repository or an archive. */
export function readPublishers(parent: Element): SourceNode[] {
  return sourcesOf(parent).map((source) =>
    mapping(source, {
      name: source.attributes.name,
      origins: locationsOf(source),
      mirrors: childrenOf(source, "mirror").flatMap((mirror) => attributeOf(mirror, "name") ?? []),
    }),
  );
}

function typeOf(software: Element): string {
  return requiredAttribute(software, "type");
}

function mayInstall(software: Element): boolean {
  const listsPackages = ["IPS", "P5P", "SVR4"].includes(typeOf(software)) && !childOf(software, EXTENSION);
  return (
    !listsPackages || childrenOf(software, "software_data").some((data) => installs(data) && childOf(data, "name"))
  );
}

function readIps(software: Element): Fields[] {
  const sections = childrenOf(software, "software_data");
  const first = sections[0] && installs(sections[0]) ? sections.splice(0, 1) : [];
  const actions = sections.map((data) =>
    mapping(data, { action: data.attributes.action, names: listed([data], "name"), reject: listed([data], "reject") }),
  );
  const packages = { install: listed(first, "name"), reject: listed(first, "reject"), actions };
  return [{ type: "ips", ...imageOf(software), publishers: readPublishers(software), ...packages }];
}

function readP5i(software: Element, reading: Reading): Fields[] {
  const data = childOf(software, "software_data");
  if (data) reading.refuse(data, "software of type P5I installs what its files list, and takes no <software_data>");
  return [{ type: "p5i", ...imageOf(software), origins: sourcesOf(software).flatMap(locationsOf) }];
}

function readCpio(software: Element, reading: Reading): Fields[] {
  const common = { type: "cpio", ...placesOf(software, reading), owners: "keep" };
  return roundsOf(software, reading).map(({ adding, removing }) => ({
    ...common,
    include: adding.length + removing.length > 0 ? listed(adding, "name") : undefined,
    skip: listed(adding, "reject"),
    remove: listed(removing, "name"),
  }));
}

function readSvr4(software: Element, reading: Reading): Fields[] {
  const common = { type: "svr4", ...placesOf(software, reading) };
  return roundsOf(software, reading).map(({ adding, removing }) => ({
    ...common,
    install: listed(adding, "name"),
    remove: listed(removing, "name"),
  }));
}

function readArchive(software: Element, reading: Reading): Fields[] {
  const places = placesOf(software, reading);
  const source = places.source?.text;
  if (source?.match(/\.uar$/i)) {
    reading.leaveUnused(software, `the Solaris unified archive ${source}`, "system");
    return [];
  }
  return roundsOf(software, reading).map(({ adding, removing }) => {
    const part = listed(adding, "name").find(({ text }) => text !== "*");
    if (part) reading.refuse(part, 'an archive is unpacked whole, so its only <name> is "*"');
    return { type: "archive", ...places, remove: listed(removing, "name") };
  });
}

function readDeb(software: Element, reading: Reading): Fields[] {
  const { source, destination } = placesOf(software, reading);
  const rounds = roundsOf(software, reading);
  const stray = rounds.flatMap(({ removing }) => removing)[0] ?? destination;
  if (stray) reading.refuse(stray, "software of type DEB only installs, and only into the root");
  return [{ type: "deb", mirror: source, install: listed(rounds[0]?.adding ?? [], "name") }];
}

function imageOf(software: Element): Fields {
  const image = childOf(software, "destination", "image");
  const kind = childOf(image, "img_type");
  const flags = (name: string, attribute: string): SourceNode => {
    const entries = childrenOf(image, name).map(
      (one) => [one.text.trim(), nodeOf(one, isSet(one, attribute))] as const,
    );
    return mapping(image ?? software, Object.fromEntries(entries));
  };
  return {
    // "create" is the DTD's default, and only the first section that says so makes the image.
    image: image?.attributes.action === "use_existing" ? "existing" : undefined,
    destination: destinationOf(software),
    zone: isSet(kind, "zone") || undefined,
    partial: kind?.attributes.completeness === "partial" || undefined,
    index: isSet(image, "index") || undefined,
    sslKey: attributeOf(image, "ssl_key"),
    sslCert: attributeOf(image, "ssl_cert"),
    facets: flags("facet", "set"),
    properties: flags("property", "val"),
  };
}

function placesOf(software: Element, reading: Reading): Record<"source" | "destination", SourceNode | undefined> {
  const [source, second] = sourcesOf(software).flatMap(locationsOf);
  if (second) reading.refuse(second, `software of type ${typeOf(software)} has only one source`);
  return { source, destination: destinationOf(software) };
}

function destinationOf(software: Element): SourceNode | undefined {
  const [place] = childOf(software, "destination")?.children ?? [];
  return attributeOf(place, "path") ?? attributeOf(place, "img_root");
}

/** An entry adds and then removes, so adding again takes another entry. */
function roundsOf(software: Element, reading: Reading): Record<"adding" | "removing", Element[]>[] {
  let round: Record<"adding" | "removing", Element[]> = { adding: [], removing: [] };
  const rounds = [round];
  const type = typeOf(software);
  for (const data of childrenOf(software, "software_data")) {
    const action = requiredAttribute(data, "action");
    if (action.endsWith("avoid")) reading.refuse(data, `software of type ${type} cannot ${action}`);
    const reject = childOf(data, "reject");
    if (reject && (type !== "CPIO" || !installs(data))) reading.refuse(reject, "there is nothing to reject here");
    if (installs(data) && round.removing.length > 0) {
      round = { adding: [], removing: [] };
      rounds.push(round);
    }
    round[installs(data) ? "adding" : "removing"].push(data);
  }
  return rounds;
}

function installs({ attributes: { action } }: Element): boolean {
  return action === "install" || action === "unpack";
}

function listed(sections: readonly Element[], name: "name" | "reject"): SourceNode[] {
  return sections.flatMap((data) => childrenOf(data, name)).map(textOf);
}

function sourcesOf(parent: Element): Element[] {
  return childrenOf(parent, "source").flatMap(({ children }) => children);
}

function locationsOf(source: Element): SourceNode[] {
  const origins = childrenOf(source, "origin").map((origin) => attributeOf(origin, "name"));
  return [...origins, attributeOf(source, "path"), attributeOf(source, "uri")].filter((node) => node !== undefined);
}

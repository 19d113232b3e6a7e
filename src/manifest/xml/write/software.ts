import type { IpsSoftware, P5iSoftware, Publisher, Software } from "../../schema/software.js";
import type { Element } from "../element.js";
import { tag, textTag, wrap } from "./draft.js";

export function writeSoftware(software: Software, isNameTaken: boolean): Element {
  const attributes = { name: isNameTaken ? undefined : software.name, type: software.type.toUpperCase() };
  return tag("software", attributes, contentOf(software));
}

export function writePublishers(
  publishers: readonly Pick<Publisher, "name" | "origins" | "mirrors">[],
): Element | undefined {
  const named = (element: string, names: readonly string[]): Element[] => names.map((name) => tag(element, { name }));
  return wrap(
    "source",
    {},
    publishers.map(({ name, origins, mirrors }) =>
      tag("publisher", { name }, named("origin", origins), named("mirror", mirrors)),
    ),
  );
}

function contentOf(software: Software): (Element | undefined)[] {
  switch (software.type) {
    case "deb":
      return [writeOrigins(software.mirror), writeData("install", software.install)];
    case "ips": {
      const { origin, publishers, install, reject, actions } = software;
      return [
        writeImage(software),
        writePublishers([...(origin === undefined ? [] : [{ origins: [origin], mirrors: [] }]), ...publishers]),
        writeData("install", install, reject),
        ...actions.map((one) => writeData(one.action, one.names, one.reject)),
      ];
    }
    case "live":
      return [];
    case "p5i":
      return [writeImage(software), writeOrigins(...software.origins)];
    case "cpio": {
      const { destination, source, include = ["."], skip, remove } = software;
      const from = wrap("source", {}, source !== undefined && tag("dir", { path: source }));
      return [writeFolder(destination), from, writeData("install", include, skip), writeData("uninstall", remove)];
    }
    case "svr4": {
      const { destination, source, install, remove } = software;
      return [
        writeFolder(destination),
        writeOrigins(source),
        writeData("install", install),
        writeData("uninstall", remove),
      ];
    }
    case "archive": {
      const { destination, source, remove } = software;
      return [
        writeFolder(destination),
        tag("source", {}, tag("file", { uri: source })),
        writeData("install", ["*"]),
        writeData("uninstall", remove),
      ];
    }
  }
}

function writeImage(software: IpsSoftware | P5iSoftware): Element | undefined {
  const { image, destination, zone, partial, index, sslKey, sslCert, facets, properties } = software;
  const element = tag(
    "image",
    {
      img_root: destination === "/" ? undefined : destination,
      action: image?.replace("existing", "use_existing"),
      index,
      ssl_key: sslKey,
      ssl_cert: sslCert,
    },
    Object.entries(facets).map(([name, set]) => textTag("facet", name, { set })),
    (zone ?? partial) !== undefined && tag("img_type", { completeness: partial ? "partial" : "full", zone }),
    Object.entries(properties).map(([name, val]) => typeof val === "boolean" && textTag("property", name, { val })),
  );
  return wrap("destination", {}, element.children.length + Object.keys(element.attributes).length > 0 && element);
}

function writeFolder(path: string): Element | undefined {
  return wrap("destination", {}, path !== "/" && tag("dir", { path }));
}

function writeOrigins(...given: readonly (string | undefined)[]): Element | undefined {
  const origins = given.filter((origin) => origin !== undefined);
  return writePublishers(origins.length > 0 ? [{ origins, mirrors: [] }] : []);
}

function writeData(action: string, names: readonly string[], reject: readonly string[] = []): Element | undefined {
  return wrap(
    "software_data",
    { action },
    names.map((name) => textTag("name", name)),
    reject.map((name) => textTag("reject", name)),
  );
}

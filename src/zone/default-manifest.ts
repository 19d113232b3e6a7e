import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { unlessMissing } from "../base/errors.js";
import type { Tree } from "../base/tree.js";
import type { ManifestInput } from "../manifest/schema/manifest.js";
import { DEFAULT_SUITE, SUITES } from "../platform/index.js";
import { parseStanzas } from "../transfer/deb/control.js";
import { DEBIAN_KEYRING } from "../transfer/deb/sources.js";
import { softwareOf } from "./versions.js";

const SOURCES = "/etc/apt/sources.list.d";

/** The least Debian, with the release, the archives and the time zone that the host has. */
export function defaultManifest(host: Tree): ManifestInput {
  const suite = SUITES.find((name) => name === softwareOf(host).suite) ?? DEFAULT_SUITE;
  const link = (): string => readlinkSync(host.locate("/etc/localtime"));
  const timezone =
    host.exists("/etc/localtime") && host.resolve("/etc/localtime") !== host.locate("/etc/localtime")
      ? /zoneinfo\/(.*)/.exec(link())?.[1]
      : undefined;
  return { name: "zone", software: [{ type: "deb", suite, ...archivesOf(host, suite) }], system: { timezone } };
}

/** Only a host that Gharial installed is known to list them in this way. Another's Debian archive is found as for any install. */
function archivesOf(host: Tree, suite: string): object {
  if (!host.exists("/usr/lib/gharial")) return {};
  const files = (unlessMissing(() => readdirSync(host.resolve(SOURCES))) ?? []).filter((name) =>
    name.endsWith(".sources"),
  );
  const entries = files.sort().flatMap((file) =>
    parseStanzas(host.read(`${SOURCES}/${file}`) ?? "").flatMap((stanza) => {
      const { Enabled, URIs: uri, Suites, Components = "main", "Signed-By": key = DEBIAN_KEYRING } = stanza;
      if (Enabled === "no" || uri === undefined || Suites === undefined) return [];
      return {
        name: basename(file, ".sources"),
        uri,
        suites: Suites.split(" "),
        components: Components.split(" "),
        key: key === DEBIAN_KEYRING ? undefined : host.resolve(key),
      };
    }),
  );
  const ofDebian = (name: string): (typeof entries)[number] | undefined =>
    entries.find((entry) => entry.name === "debian" && entry.suites.includes(name));
  const main = ofDebian(suite);
  return {
    ...(main && {
      mirror: main.uri,
      mirrorKey: main.key,
      components: main.components,
      updates: main.suites.includes(`${suite}-updates`),
      securityMirror: ofDebian(`${suite}-security`)?.uri,
    }),
    sources: entries
      .filter(
        ({ name, key }, index) => name !== "debian" && key && entries.findIndex((one) => one.name === name) === index,
      )
      .map(({ name, uri, suites: [own], components, key }) => ({ name, uri, suite: own, components, key })),
  };
}

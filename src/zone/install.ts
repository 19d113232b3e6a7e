import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { unlessMissing } from "../base/errors.js";
import { Scope } from "../base/scope.js";
import type { Tree } from "../base/tree.js";
import { InstallCache } from "../install/cache.js";
import { requireHost, softwareJobs } from "../install/host.js";
import { Image, metadataOf } from "../ips/image/image.js";
import { stateForChild } from "../ips/linked/sync.js";
import { loadManifest } from "../manifest/load.js";
import type { ManifestInput } from "../manifest/schema/manifest.js";
import { secretsOf } from "../manifest/secrets.js";
import { DEFAULT_SUITE, SUITES } from "../platform/index.js";
import { parseStanzas } from "../transfer/deb/control.js";
import { DEBIAN_KEYRING } from "../transfer/deb/sources.js";
import { beginInstallation, mountZone, type Unfinished } from "./files.js";
import type { ZoneHost } from "./host.js";
import { fillZone, loadGiven, planZone } from "./steps.js";
import { requireFit } from "./verify.js";
import { softwareOf } from "./versions.js";

export interface ZoneInstallOptions {
  /** By default, the least Debian from the host's archives. */
  readonly manifest?: string;
  readonly profiles?: readonly string[];
  /** Keeps its files in a plain folder, which does not follow the host's boot environments. */
  readonly noDataset?: boolean;
}

export async function installZone(host: ZoneHost, name: string, options: ZoneInstallOptions): Promise<void> {
  const { manifest, profiles, noDataset } = options;
  const { log, signal } = host.operation;
  using _lock = await host.lock(name);
  const zone = host.inState(name, "install", "configured");
  await requireFit(host, zone, { empty: true });
  const { tree } = host.store;
  const document = await (manifest === undefined
    ? loadGiven(defaultManifest(tree), profiles)
    : loadManifest(manifest, { profiles }));
  for (const secret of secretsOf(document.manifest)) log?.conceal(secret);
  await requireHost([...softwareJobs(document.manifest), "zone-install"]);
  if (!noDataset && !(await host.system())) {
    log?.warning("this machine has no boot environments, so the zone is a plain folder and will not roll back");
  }

  const cache = new InstallCache();
  using _hold = await cache.hold(signal);
  log?.progress(0, "Choosing packages");
  const parent = metadataOf(tree.root) === undefined ? undefined : stateForChild(`zone:${name}`, Image.open(tree.root));
  const plan = await planZone(document, { name, cache: cache.folder, host: softwareOf(tree), parent, log, signal });
  await using mounts = new Scope();
  let unfinished: Unfinished | undefined;
  await fillZone(plan, {
    async makeRoot() {
      unfinished = await beginInstallation(host, zone.config, { plain: noDataset });
      return mountZone(host, zone.config, unfinished.environment, mounts);
    },
    finish: () => unfinished?.finish(),
    log,
    signal,
  });
}

const SOURCES = "/etc/apt/sources.list.d";

/** The least Debian, with the release, the archives and the time zone that the host has. */
function defaultManifest(host: Tree): ManifestInput {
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

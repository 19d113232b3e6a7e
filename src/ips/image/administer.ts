import { GharialError, InputError } from "../../base/errors.js";
import { compareText, unique, without } from "../collections.js";
import { matchNames, noMatch, Pattern } from "../formats/pattern.js";
import { Version } from "../formats/version.js";
import { DependencyReader } from "../plan/dependencies.js";
import { editProperties, type Freeze, type ImageConfig, type PropertyEdit } from "./config.js";
import type { Image } from "./image.js";
import { Known } from "./known.js";
import { editPublishers, type NetworkOptions, type PublisherEdit } from "./publishers.js";
import { dropUnusedCatalogs, refreshCatalogs } from "./refresh.js";

interface DryRunOptions {
  readonly dryRun?: boolean;
}

/** Nothing changes unless each new origin has the publisher's catalog, or `refresh` is off. */
export async function setPublishers(
  image: Image,
  edits: readonly PublisherEdit[],
  { refresh = true, ...operation }: NetworkOptions & { readonly refresh?: boolean } = {},
): Promise<void> {
  using _lock = image.lock();
  const config = await editPublishers(image.config, edits, operation);
  const untried = config.publishers.map((publisher) => {
    const old = image.publisher(publisher.name);
    const isSame = old?.enabled && old.sslCert === publisher.sslCert && old.sslKey === publisher.sslKey;
    const tried = isSame ? old.origins.map((origin) => JSON.stringify(origin)) : [];
    return { ...publisher, origins: publisher.origins.filter((origin) => !tried.includes(JSON.stringify(origin))) };
  });
  const catalogs = image.path("catalogs");
  try {
    const place = { config: { ...config, publishers: untried }, catalogs };
    if (refresh) await refreshCatalogs(place, { ...operation, everyOrigin: true });
    image.saveConfig(config);
  } finally {
    dropUnusedCatalogs({ config: image.config, catalogs });
  }
}

/** Returns the names that the image does not know. Installed packages stay. */
export function unsetPublishers(image: Image, names: readonly string[]): string[] {
  using _lock = image.lock();
  const doomed = names.map((name) => image.publisher(name));
  image.saveConfig({ ...image.config, publishers: image.config.publishers.filter((one) => !doomed.includes(one)) });
  dropUnusedCatalogs({ config: image.config, catalogs: image.path("catalogs") });
  return names.filter((_, index) => !doomed[index]);
}

export function setProperties(image: Image, edits: readonly PropertyEdit[]): void {
  using _lock = image.lock();
  image.saveConfig({ ...image.config, properties: editProperties(image.config.properties, edits) });
}

/** Holds packages within a version: the one named, else the one installed. Returns what is now frozen, by name. */
export function freeze(
  image: Image,
  patterns: readonly string[],
  { comment, dryRun }: DryRunOptions & { readonly comment?: string | undefined } = {},
): Record<string, Freeze> {
  using _lock = image.lock();
  const time = new Date().toISOString();
  const versions = patterns.flatMap((text) => versionsToFreeze(image, new Pattern(text)));
  const frozen = Object.fromEntries(versions.map(([name, { display }]) => [name, { version: display, time, comment }]));
  if (!dryRun) image.saveConfig({ ...image.config, frozen: { ...image.config.frozen, ...frozen } });
  return frozen;
}

/** Returns the names that were frozen. */
export function unfreeze(image: Image, patterns: readonly string[], { dryRun }: DryRunOptions = {}): string[] {
  using _lock = image.lock();
  const names = Object.keys(image.config.frozen);
  const unfrozen = unique(patterns.flatMap((text) => names.filter((name) => new Pattern(text).matchesName(name))));
  if (!dryRun) image.saveConfig({ ...image.config, frozen: without(image.config.frozen, unfrozen) });
  return unfrozen;
}

/** Keeps group dependencies from installing packages. */
export async function avoid(image: Image, patterns: readonly string[]): Promise<void> {
  using _lock = image.lock();
  const names = matchAll(patterns, (await Known.open(image)).names(), "that a publisher offers");
  const installed = names.filter((name) => image.state.packages.has(name));
  if (installed.length > 0) {
    throw new GharialError("installed", `cannot avoid what is installed: ${installed.join(", ")}`, {
      hint: "Uninstalling a member of a group avoids it too.",
    });
  }
  image.saveConfig(withAvoided(image.config, [...image.config.avoided, ...names]));
}

export function unavoid(image: Image, patterns: readonly string[]): void {
  using _lock = image.lock();
  const names = matchAll(patterns, image.config.avoided, "that is avoided");
  const wanted = [...avoidedPackages(image)].filter(([name, groups]) => names.includes(name) && groups.length > 0);
  if (wanted.length > 0) {
    const list = wanted.map(([name]) => name).join(" ");
    throw new GharialError("in-group", `an installed group would then lack: ${list}`, {
      hint: `\`pkg install ${list}\` ends the avoidance.`,
    });
  }
  const left = image.config.avoided.filter((name) => !names.includes(name));
  image.saveConfig(withAvoided(image.config, left));
}

/** For each avoided package, the installed ones that have it in their group. */
export function avoidedPackages(image: Image): Map<string, string[]> {
  const reader = new DependencyReader(image.filter);
  const avoided = new Map(image.config.avoided.map((name): [string, string[]] => [name, []]));
  for (const installed of image.packages) {
    const members = reader.ofType(installed, "group");
    for (const { name } of members) avoided.get(name)?.push(installed.name);
  }
  return avoided;
}

function withAvoided(config: ImageConfig, names: readonly string[]): ImageConfig {
  return { ...config, avoided: unique(names).sort(compareText) };
}

function matchAll(patterns: readonly string[], names: readonly string[], where: string): string[] {
  return patterns.flatMap((text) => {
    const matched = matchNames(new Pattern(text), names);
    if (matched.length === 0) throw noMatch([text], where);
    return matched;
  });
}

function versionsToFreeze(image: Image, pattern: Pattern): [string, Version][] {
  const bound = pattern.version === undefined ? undefined : Version.parse(pattern.version);
  const installed = matchNames(pattern, image.state.packages.keys()).flatMap(
    (name) => image.state.packages.get(name) ?? [],
  );
  if (installed.length === 0) {
    if (bound && !pattern.isGlob) return [[pattern.name, bound]];
    throw noMatch([pattern.text], "that is installed", "To freeze one that is not, give its full name and a version.");
  }
  return installed.map(({ name, version }) => {
    if (!bound || version.isWithin(bound)) return [name, bound ?? version];
    throw new InputError(
      "bad-version",
      `${name} is installed at ${version.short}, so it cannot be frozen at ${bound.short}`,
    );
  });
}

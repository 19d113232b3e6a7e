// The architectures and Debian releases that Gharial installs, and which of them a machine, a manifest or a system has.
import { linesOf, required } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import { AMD64 } from "./amd64.js";
import { BOOKWORM } from "./bookworm.js";
import type { Architecture, Platform, Release } from "./model.js";
import { TRIXIE } from "./trixie.js";

export const ARCHITECTURES: readonly Architecture[] = [AMD64];
/** The architecture of whatever was stored without one, such as an install service. */
export const FIRST_ARCHITECTURE: Architecture = AMD64;
/** This machine's. The commands that need nothing of it, such as `pkgfmt`, also run on a machine that is not listed. */
export const HOST: Architecture = ARCHITECTURES.find(({ node }) => node === process.arch) ?? FIRST_ARCHITECTURE;

/** In the order in which the installers offer them. */
export const RELEASES = [TRIXIE, BOOKWORM] as const;
export type Suite = (typeof RELEASES)[number]["suite"];
export const SUITES: readonly Suite[] = RELEASES.map(({ suite }) => suite);
export const DEFAULT_SUITE: Suite = TRIXIE.suite;
/** The releases that a host may have, also those that Gharial does not install. */
export const HOST_SUITES: readonly string[] = ["bullseye", ...SUITES, "forky", "duke"];

export function releaseOf(suite: Suite): Release<Suite> {
  return required(
    RELEASES.find((release) => release.suite === suite),
    `the release ${suite}`,
  );
}

/** What a manifest's system is built for. Manifests name no architecture, so that is the host's. */
export function platformOf(manifest: {
  readonly software: readonly { type: string; suite?: Suite }[];
}): Platform<Suite> {
  const suite = manifest.software.find(({ type }) => type === "deb")?.suite ?? DEFAULT_SUITE;
  return { release: releaseOf(suite), architecture: HOST };
}

export function releaseOfSystem(system: Tree): Release | undefined {
  const version = system.read("/etc/debian_version");
  return RELEASES.find((release) => version?.startsWith(release.version));
}

/** A system without Debian's libraries is taken to have the host's architecture. */
export function architectureOfSystem(system: Tree): Architecture {
  // dpkg writes this list once there are foreign architectures, whose libraries then lie beside the native ones.
  const [native] = linesOf(system.read("/var/lib/dpkg/arch"));
  const isNative = ({ name, triplet }: Architecture): boolean =>
    native === undefined ? system.exists(`/usr/lib/${triplet}`) : name === native;
  return ARCHITECTURES.find(isNative) ?? HOST;
}

/** The packages as a release has them. */
export function packagesIn({ unsplitPackages }: Release, names: readonly string[]): string[] {
  return names.filter((name) => !unsplitPackages.includes(name));
}

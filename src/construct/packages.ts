import { sha256 } from "../base/hash.js";
import { packageVersion } from "../base/package.js";
import { requireGroups } from "../base/parse.js";
import type { Tree } from "../base/tree.js";
import type { InstallPlan } from "../install/plan.js";
import { installedPackages } from "../transfer/deb/control.js";
import type { ConstructionStep } from "./recipe.js";

interface Component {
  readonly name: string;
  readonly version: string;
  /** Its package URL. */
  readonly purl: string;
  readonly supplier?: string | undefined;
  readonly homepage?: string | undefined;
  readonly summary?: string | undefined;
  readonly source?: string | undefined;
}

const UNKNOWN = "NOASSERTION";
/** A vendor's package may have anything for a homepage, such as its template's words, and SPDX wants a URL. */
const WEB_ADDRESS = /^((https?|ftp):\/\/)?([a-z\d-]+\.)+[a-z]{2,}([:/]\S*)?$/i;

/** The list is what the system has in the end, so it holds what a custom step installed too. */
export const packagesStep: ConstructionStep = {
  name: "packages",
  description: "Listing the packages",
  estimate: 0.2,
  async run({ construction, plan, target }, context): Promise<void> {
    const { out, name, time } = construction;
    const all = [...debianComponents((await target.open(context)).system), ...otherComponents(plan)];
    out.publishText(`${name}.packages`, all.map((one) => `${one.name}\t${one.version}\n`).join(""));
    out.publishText(`${name}.spdx.json`, `${JSON.stringify(billOfMaterials(name, time, all), null, 2)}\n`);
  },
};

export function debianComponents(system: Tree): Component[] {
  const release = system.read("/usr/lib/os-release")?.match(/^VERSION_ID="?([^"\n]+)/m)?.[1];
  const distro = release === undefined ? "" : `&distro=debian-${release}`;
  return installedPackages(system).map(({ Package: name, Version: version, ...more }) => ({
    name,
    version,
    purl: `${purlOf("deb/debian", name, version)}?arch=${more.Architecture ?? "all"}${distro}`,
    supplier: more.Maintainer === undefined ? undefined : supplierOf(more.Maintainer),
    homepage: more.Homepage?.match(WEB_ADDRESS) ? more.Homepage : undefined,
    summary: more.Description?.split("\n")[0],
    source: more.Source,
  }));
}

/** SPDX's `NAME (ADDRESS)`, in which the name cannot be left out. */
function supplierOf(maintainer: string): string | undefined {
  const [name, address] = requireGroups(maintainer, /^([^<]*)(?:<([^>]*)>)?/, 1, "a maintainer");
  if (name.trim() === "") return address || undefined;
  return address === undefined ? name : `${name}(${address})`;
}

function otherComponents({ document, transfers }: InstallPlan): Component[] {
  const others = transfers.filter((_, index) => document.manifest.software[index]?.type !== "deb");
  return others
    .flatMap(({ packages }) => packages)
    .map(({ name, version }) => ({ name, version, purl: purlOf("generic", name, version) }));
}

function purlOf(kind: string, name: string, version: string): string {
  return `pkg:${kind}/${name.split("/").map(encodeURIComponent).join("/")}@${encodeURIComponent(version)}`;
}

/** In SPDX 2.3. Debian states licences as prose, so none is asserted. */
export function billOfMaterials(name: string, time: Date, components: readonly Component[]): object {
  const common = { downloadLocation: UNKNOWN, filesAnalyzed: false };
  const packages = components.map((component) => ({
    SPDXID: `SPDXRef-${component.name.replace(/[^A-Za-z0-9.]/g, "-")}-${sha256(component.purl).slice(0, 8)}`,
    name: component.name,
    versionInfo: component.version,
    supplier: component.supplier === undefined ? UNKNOWN : `Organization: ${component.supplier}`,
    homepage: component.homepage,
    summary: component.summary,
    sourceInfo: component.source && `built from the source package ${component.source}`,
    externalRefs: [{ referenceCategory: "PACKAGE-MANAGER", referenceType: "purl", referenceLocator: component.purl }],
    ...common,
  }));
  const system = { SPDXID: "SPDXRef-System", name, primaryPackagePurpose: "OPERATING_SYSTEM", ...common };
  const relate = (spdxElementId: string, relationshipType: string, relatedSpdxElement: string): object => ({
    spdxElementId,
    relationshipType,
    relatedSpdxElement,
  });
  const created = time.toISOString().replace(/\.\d+/, "");
  const digest = sha256(JSON.stringify([name, created, packages]));
  return {
    spdxVersion: "SPDX-2.3",
    dataLicense: "CC0-1.0",
    SPDXID: "SPDXRef-DOCUMENT",
    name,
    documentNamespace: `urn:uuid:${digest.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5")}`,
    creationInfo: { created, creators: [`Tool: gharial-${packageVersion()}`] },
    packages: [system, ...packages],
    relationships: [
      relate("SPDXRef-DOCUMENT", "DESCRIBES", system.SPDXID),
      ...packages.map(({ SPDXID }) => relate(system.SPDXID, "CONTAINS", SPDXID)),
    ],
  };
}

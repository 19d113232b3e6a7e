import { hostnameOf } from "../configure/hostname.js";
import {
  type DataCache,
  exportManifest,
  type ManifestClass,
  type ManifestElement,
  ManifestSection,
} from "../engine/index.js";
import type { Manifest } from "../manifest/schema/manifest.js";
import { withoutSecrets } from "../manifest/secrets.js";

/** The classes that a path can name, as in `//[@User].name`, and the part of the manifest that each takes. */
const CLASSES = [
  sectionClass("Software", "manifest", "software"),
  sectionClass("Checkpoint", "manifest", "checkpoints"),
  sectionClass("Pool", "target", "pools"),
  sectionClass("Dataset", "pools", "datasets"),
  sectionClass("User", "system", "users"),
  sectionClass("File", "system", "files"),
  sectionClass("Interface", "network", "interfaces"),
];

/** Puts the manifest at `/volatile/manifest`, with its defaults filled in and without its secrets. */
export function addManifest(data: DataCache, manifest: Manifest): void {
  for (const Class of CLASSES) data.classes.register(Class);
  data.classes.register(ManifestSection, 100);
  data.importManifest(withoutSecrets({ ...manifest, system: { ...manifest.system, hostname: hostnameOf(manifest) } }));
}

/** The manifest as the data cache has it now. */
export function manifestIn(data: Pick<DataCache, "query">): Manifest {
  const [section] = data.query("/volatile/manifest") as [ManifestSection];
  return exportManifest(section) as Manifest;
}

function sectionClass(className: string, parent: string, name: string): ManifestClass {
  return class extends ManifestSection {
    static override readonly className: string = className;

    static override canHandle(element: ManifestElement): boolean {
      return element.name === name && element.parent?.name === parent;
    }
  };
}

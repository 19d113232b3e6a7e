import type { InstallServices, JobStep } from "../install/steps/step.js";
import type { ManifestDocument } from "../manifest/document.js";
import type { Build } from "../manifest/schema/build.js";
import type { BuildFolder } from "./folder.js";

/** A manifest as the constructor follows it, whichever form it was written in. */
export interface Recipe {
  /** The manifest, with at least one output and with Caiman's steps translated. */
  readonly document: ManifestDocument;
  readonly settings: Build;
  /** What a constructor manifest calls our steps, by our names. */
  readonly aliases: ReadonlyMap<string, Alias>;
  readonly live: LiveSettings;
  /** Where the files for a network boot are published as an IPS package. */
  readonly netbootPackage?: NetbootPackage;
  /** The folder that the manifest itself chooses for the build. */
  readonly folder?: string;
  readonly notices: readonly string[];
}

export interface Alias {
  readonly name: string;
  readonly description?: string | undefined;
}

export interface LiveSettings {
  readonly hostname?: string | undefined;
  readonly rootPassword?: { readonly text: string; readonly isHashed: boolean } | undefined;
  readonly initramfs?: { readonly compression?: string | undefined; readonly level?: string | undefined };
  /** Folders of this machine that are copied over the live system. */
  readonly overlays?: readonly { readonly source: string; readonly destination: string }[];
}

export interface NetbootPackage {
  readonly name?: string | undefined;
  readonly repository?: string | undefined;
  readonly publisher?: string | undefined;
  readonly service?: string | undefined;
}

export interface Construction extends Recipe {
  readonly out: BuildFolder;
  /** The file that holds the system's disk until `finish` has made the disk images of it. */
  readonly disk: string;
  /** The name of the output files, without an extension. */
  readonly name: string;
  /** What the outputs record as the time of their making. */
  readonly time: Date;
}

/** What a build adds to the services of an install's steps. */
export interface BuildServices extends InstallServices {
  readonly construction: Construction;
}

export type ConstructionStep = JobStep<BuildServices>;

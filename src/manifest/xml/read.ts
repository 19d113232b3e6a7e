import { throwProblems } from "../../base/errors.js";
import type { Source } from "../source.js";
import { conform } from "./conform.js";
import { dialectOf } from "./dialect.js";
import type { Element } from "./element.js";
import { MANIFEST_GRAMMAR, PROFILE_GRAMMAR } from "./grammar.js";
import { readBuildManifest, readInstallManifest } from "./read/manifest.js";
import { readProfile } from "./read/profile.js";
import { Reading } from "./read/reading.js";

/** Turns one of Caiman's documents into the tree that the same settings in YAML would give. */
export function readCaiman(document: Element): Source {
  const dialect = dialectOf(document);
  throwProblems([...conform(document, dialect === "service_bundle" ? PROFILE_GRAMMAR : MANIFEST_GRAMMAR)]);
  const reading = new Reading();
  const [body = document] = document.children;
  const readers = {
    service_bundle: () => readProfile(document, reading),
    auto_install: () => readInstallManifest(body, reading),
    dc: () => readBuildManifest(body, reading),
  };
  return { root: readers[dialect](), problems: reading.problems };
}

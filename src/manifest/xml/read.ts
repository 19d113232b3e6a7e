import { InputError, throwProblems } from "../../base/errors.js";
import { didYouMean } from "../../base/suggest.js";
import type { Source } from "../source.js";
import { conform } from "./conform.js";
import { descendantsOf, type Element, mistake } from "./element.js";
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

const ROOTS = ["auto_install", "dc", "service_bundle"] as const;
const EXPRESS_SERVICES = ["system/install/config", "network/dns/install"];

type Dialect = (typeof ROOTS)[number];

/** Which of Solaris 11's formats this is. The older ones are refused by name. */
function dialectOf(root: Element): Dialect {
  if (root.name === "distribution")
    throw tooOld(root, "a constructor manifest in the dialect of OpenSolaris and OpenIndiana");
  if (root.name === "ai_manifest") throw tooOld(root, "an install manifest in the dialect of OpenSolaris");
  const dialect = ROOTS.find((name) => name === root.name);
  if (!dialect) {
    const hint = didYouMean(root.name, ROOTS) ?? `The root element must be one of ${ROOTS.join(", ")}.`;
    throw mistake(root, `<${root.name}> starts neither a manifest nor a profile`, hint);
  }
  const express = descendantsOf(root).find(isExpress);
  if (!express) return dialect;
  const kind = dialect === "service_bundle" ? "a profile" : "a manifest";
  throw tooOld(express, `${kind} in the dialect of Solaris 11 Express and OpenIndiana 148`);
}

function isExpress({ name, attributes }: Element): boolean {
  return (
    ["target_device", "sc_embedded_manifest", "sc_manifest_file"].includes(name) ||
    (name === "software_data" && attributes.type !== undefined) ||
    (name === "service" && EXPRESS_SERVICES.some((service) => service === attributes.name))
  );
}

function tooOld({ name, place }: Element, what: string): InputError {
  return new InputError("legacy-dialect", `this is ${what}, as its <${name}> shows, and that dialect is not read`, {
    place,
    hint: "Rewrite it in the format of Solaris 11, or as YAML.",
  });
}

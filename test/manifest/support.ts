import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspectManifest, loadManifest } from "../../src/library/manifest.js";
import { scratch } from "../support/commands.js";
import { writeTree } from "../support/debs.js";

export const HASH = `$5$salt$${"a".repeat(43)}`;
export const PACKAGES = "<software><software_data><name>pkg:/entire</name></software_data></software>";

export const instance = (content = PACKAGES, attributes = "") =>
  `<auto_install><ai_instance ${attributes}>\n${content}\n</ai_instance></auto_install>`;

export const bundle = (...services: string[]) =>
  `<service_bundle type="profile" name="test">\n${services.join("\n")}\n</service_bundle>`;

export function service(name: string, groups: Record<string, Record<string, string | string[]>> = {}, enabled = true) {
  const property = ([key, value]) =>
    Array.isArray(value)
      ? `<property name="${key}"><astring_list>${value.map((one) => `<value_node value="${one}"/>`).join("")}</astring_list></property>`
      : `<propval name="${key}" value="${value}"/>`;
  const content = Object.entries(groups).map(
    ([group, values]) =>
      `<property_group name="${group}">${Object.entries(values).map(property).join("")}</property_group>`,
  );
  return `<service name="${name}" version="1"><instance name="default" enabled="${enabled}">${content.join("")}</instance></service>`;
}

/** Saves a document, and the files that go with it. */
export function save(content, others = {}) {
  const file = join(writeTree(scratch(), others), "document");
  writeFileSync(file, content);
  return file;
}

export const load = async (content, others?) => (await loadManifest(save(content, others))).manifest;

export const inspect = (content, others?) => inspectManifest(save(content, others));

export const lines = (problems) =>
  problems.map(({ place, message, hint }) => `${place?.line}: ${message}${hint ? ` ${hint}` : ""}`);

/** The least manifest, with more lines of YAML from line 3. */
export const withLines = (yaml: string) => `name: a\nsoftware: [{ type: deb }]\n${yaml}\n`;

/** Each problem as "line: message hint". */
export const problemsIn = async (yaml: string) => lines((await inspect(withLines(yaml))).problems);

import { InputError } from "../base/errors.js";
import { loadWebAssembly } from "../base/native.js";
import { decodeText, readBounded } from "../base/text.js";
import type { Source } from "./source.js";
import { LIMITS, readYaml } from "./yaml.js";

/** Reads YAML or Caiman's XML, whatever the file is called. Mistakes that leave nothing to check are thrown. */
export async function readSource(file: string): Promise<Source> {
  const bytes = readBounded(file, LIMITS.bytes);
  const decoded = decodeText(bytes);
  if (/^\s*<(?!<)/.test(decoded.text)) {
    // The XML parser takes longer to load than YAML takes to check.
    const [{ parseWithIncludes }, { readCaiman }] = await loadWebAssembly(
      "read XML",
      Promise.all([import("./xml/include.js"), import("./xml/read.js")]),
    );
    return readCaiman(parseWithIncludes(file, bytes));
  }
  const source = readYaml(file, decoded);
  if (source.root.value === null) throw new InputError("invalid-value", "the manifest is empty", { place: { file } });
  return source;
}

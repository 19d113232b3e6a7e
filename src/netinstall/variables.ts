import { isUtf8 } from "node:buffer";
import { InputError } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import { decodeText } from "../base/text.js";
import { FACT_NAMES, type Facts, factsOfArchitecture } from "./facts.js";
import { SERVICE_ARCHITECTURE } from "./model.js";

/** Stand in for a client's when a file is checked. */
export const SAMPLE_FACTS: Required<Facts> = {
  mac: "52:54:00:12:34:56",
  ipv4: "192.0.2.10",
  network: "192.0.2.0",
  mem: "2048",
  hostname: "sample",
  zonename: "sample",
  ...factsOfArchitecture(SERVICE_ARCHITECTURE),
};

/** A derived manifest: a program that runs on the client, and makes the manifest there. */
export function isScript(content: Buffer): boolean {
  return decodeText(content.subarray(0, 16)).text.startsWith("#!");
}

/** Fills in each `{{AI_NAME}}`. Facts hold no sign that would need escaping, in any place: `readFacts` sees to that. */
export function fillVariables(content: Buffer, facts: Facts, service: string, file: string): Buffer {
  const { text: unicode, lossy } = decodeText(content);
  // Bytes in an encoding that only the file's reader knows stay as they are.
  const encoding = lossy && !isUtf8(content) ? "latin1" : "utf8";
  const text = encoding === "utf8" ? unicode : content.toString(encoding);
  const values = new Map<string, string | undefined>([
    ...FACT_NAMES.map((name) => [`AI_${name.toUpperCase()}`, facts[name]] as const),
    ["AI_MAC_PLAIN", facts.mac.replaceAll(":", "")],
    ["AI_SERVICE", service],
  ]);
  const filled = text.replace(/\{\{(AI_\w*)\}\}/g, (_, name: string, offset: number) => {
    const value = values.get(name);
    if (value !== undefined) return value;
    const place = { file, line: text.slice(0, offset).split("\n").length };
    if (values.has(name)) throw new InputError("no-fact", `the client has not said what ${name} is`, { place });
    throw new InputError("bad-variable", `there is no variable ${name}`, {
      place,
      hint: didYouMean(name, values.keys()),
    });
  });
  return Buffer.from(filled, encoding);
}

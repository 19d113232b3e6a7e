// The facts that a client tells of itself, and the variables by which manifests and profiles use them.
import { isUtf8 } from "node:buffer";
import { isIPv4 } from "node:net";
import { InputError } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import { decodeText } from "../base/text.js";
import { ARCHITECTURES, FIRST_ARCHITECTURE } from "../platform/index.js";
import type { Architecture } from "../platform/model.js";

/** What a client says of itself. */
export interface Facts {
  readonly mac: string;
  readonly ipv4?: string;
  readonly network?: string;
  /** In MiB. */
  readonly mem?: string;
  readonly hostname?: string;
  readonly platform?: string;
  readonly arch?: string;
  readonly cpu?: string;
  /** Only in a request for one of its zones. */
  readonly zonename?: string;
}

/** Services record no architecture, so all are for this one. */
export const SERVICE_ARCHITECTURE = FIRST_ARCHITECTURE;

export type FactName = keyof Facts;

/** No sign in it means anything to XML, YAML, a shell or a path, so that a fact stays text wherever it is put. */
const INERT = /^\w([\w.+-]{0,251}[\w+-])?$/;

const FORMS: Readonly<Record<FactName, string>> = {
  mac: "a MAC address, such as 52:54:00:12:34:56",
  ipv4: "an IPv4 address",
  network: "the number of an IPv4 network, such as 192.0.2.0",
  mem: "a number of MiB",
  hostname: "a name",
  platform: "a name",
  arch: "a name",
  cpu: "a name",
  zonename: "a name",
};

export const FACT_NAMES = Object.keys(FORMS) as FactName[];

export function isFactName(name: string): name is FactName {
  return Object.hasOwn(FORMS, name);
}

/** The facts that follow from a machine's architecture, in Solaris's words. Its firmware may name another platform. */
export function factsOfArchitecture({ solaris }: Architecture): Record<"arch" | "cpu" | "platform", string> {
  return { arch: solaris.kernel, cpu: solaris.cpu, platform: solaris.kernel };
}

/** The one spelling of a value. */
export function readFact(name: FactName, text: string): string {
  const value = canonical(name, text.trim());
  if (value !== undefined) return value;
  throw new InputError("bad-criterion", `${name} must be ${FORMS[name]}, not "${text.slice(0, 80)}"`);
}

/** From a client, which may have sent anything. */
export function readFacts(given: unknown): Facts {
  const sent = new Map<string, unknown>(typeof given === "object" ? Object.entries(given ?? {}) : []);
  const facts = FACT_NAMES.flatMap((name) => {
    const value = sent.get(name) ?? (name === "mac" ? "" : undefined);
    return value === undefined
      ? []
      : [[name, readFact(name, typeof value === "string" ? value : JSON.stringify(value))]];
  });
  return Object.fromEntries(facts) as Facts;
}

function canonical(name: FactName, text: string): string | undefined {
  if (name === "mac") {
    const parts = /^[\da-f]{12}$/i.test(text) ? (text.match(/../g) ?? []) : text.split(/[:-]/);
    const isWhole = parts.length === 6 && parts.every((part) => /^[\da-f]{1,2}$/i.test(part));
    return isWhole ? parts.map((part) => part.toLowerCase().padStart(2, "0")).join(":") : undefined;
  }
  if (name === "ipv4" || name === "network") return isIPv4(text) ? text : undefined;
  if (name === "mem") return /^\d{1,9}$/.test(text) ? String(Number(text)) : undefined;
  if (!INERT.test(text)) return undefined;
  const word = name === "zonename" ? text : text.toLowerCase();
  const named = ARCHITECTURES.find((known) => [known.machine, known.name, known.solaris.cpu].includes(word));
  if (named && name === "arch") return named.solaris.kernel;
  return named && name === "cpu" ? named.solaris.cpu : word;
}

/** Orders MAC addresses, IPv4 addresses and sizes. */
export function toNumber(value: string): number {
  if (value.includes(":")) return Number.parseInt(value.replaceAll(":", ""), 16);
  return value.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
}

/** These stand in for a client's facts when a file is checked. */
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

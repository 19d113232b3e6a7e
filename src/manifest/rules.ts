import { statSync } from "node:fs";
import { isIP } from "node:net";
import { type InputError, messageOf } from "../base/errors.js";
import { splitOnce } from "../base/parse.js";
import { formatSize, MiB, parseSize } from "../base/size.js";
import { didYouMean } from "../base/suggest.js";
import { takeoverRules } from "./account-rules.js";
import type { ManifestDocument } from "./document.js";
import { BUILD_PLACEHOLDER } from "./schema/common.js";
import type { ArchiveSoftware, CpioSoftware, Svr4Software } from "./schema/software.js";
import { type Located, located, type Path } from "./source.js";

type Problems = Generator<InputError, void>;

/** Less swap than this is a slip of the unit. */
const LEAST_RESERVE = 16 * MiB;

/** The mistakes that lie between values, or between the manifest and the files that it names. */
export function* brokenRules(document: ManifestDocument): Problems {
  yield* softwareRules(document);
  yield* reserveRules(document);
  yield* userRules(document);
  yield* networkRules(document);
  yield* fileRules(document);
  yield* repeats(document, "the output", located(["outputs"], document.manifest.outputs));
  yield* repeats(document, "the zone", pick(located(["zones"], document.manifest.zones), "name"));
  const { system } = document.manifest;
  const units = Object.entries(system.services).flatMap(([key, names]) => located(["system", "services", key], names));
  const fullNames = units.map(([path, name]): Located<string> => [path, name.includes(".") ? name : `${name}.service`]);
  yield* repeats(document, "the unit", fullNames);
}

function* softwareRules(document: ManifestDocument): Problems {
  const { software, unused } = document.manifest;
  if (software.length === 0 && document.isWhole(["software"]) && !unused.some(({ decides }) => decides === "system")) {
    yield document.problem(["software"], "software must have at least 1 entry");
  }
  for (const [index, entry] of software.entries()) {
    const path = ["software", index];
    if (entry.type === "cpio" || entry.type === "archive" || entry.type === "svr4")
      yield* sourceRules(document, path, entry);
    if (entry.type === "live" && index > 0) yield document.problem(path, "an entry of type live must come first");
    if (entry.type !== "deb") continue;
    if (index > 0) {
      yield document.problem(path, "only the first entry of software can be of type deb", {
        hint: "It brings the base system. Name all packages and apt sources in that one entry.",
      });
    }
    for (const [at, file] of located([...path, "debs"], entry.debs)) yield* mustExist(document, at, file, "file");
    const sources = located([...path, "sources"], entry.sources);
    yield* repeats(document, "the source", pick(sources, "name"));
    for (const [at, key] of [...pick(sources, "key"), [[...path, "mirrorKey"], entry.mirrorKey] as const]) {
      if (key !== undefined && !isInlineKey(key)) yield* mustExist(document, at, key, "file");
    }
  }
}

function* sourceRules(
  document: ManifestDocument,
  path: Path,
  entry: CpioSoftware | ArchiveSoftware | Svr4Software,
): Problems {
  const at = [...path, "source"];
  if (entry.type === "svr4" && entry.install.length + entry.remove.length === 0 && document.isWhole(path)) {
    yield document.problem(path, 'an entry of type svr4 needs "install" or "remove"');
  }
  if (entry.type === "svr4" && entry.response !== undefined) {
    yield* mustExist(document, [...path, "response"], entry.response, "file or folder");
  }
  if (entry.source === undefined) {
    const adds =
      entry.type === "cpio"
        ? (entry.include?.length ?? 0) > 0 || entry.remove.length === 0
        : entry.type === "svr4" && entry.install.length > 0;
    if (adds && document.isWhole(path)) yield document.problem(path, `an entry of type ${entry.type} needs "source"`);
  } else if (entry.type === "cpio") {
    if (!BUILD_PLACEHOLDER.test(entry.source)) yield* mustExist(document, at, entry.source, "folder");
  } else {
    const source = document.locate(entry.source);
    if (typeof source === "string")
      yield* mustExist(document, at, source, entry.type === "archive" ? "file" : "file or folder");
    else if (entry.sha256 === undefined && document.isWhole(path)) {
      const hint = "In XML, put `<gharial>sha256: ...</gharial>` at the end of the <software>.";
      yield document.problem(at, 'a download needs its checksum as "sha256"', { hint });
    }
  }
}

function* reserveRules(document: ManifestDocument): Problems {
  for (const use of ["swap", "dump"] as const) {
    const size = document.manifest.target[use];
    const bytes = size && parseSize(size);
    if (!bytes || bytes >= LEAST_RESERVE) continue;
    yield document.problem(["target", use], `${formatSize(bytes)} is too little for ${use} to be of any use`, {
      hint: `Check the unit: G is for gigabytes. Give at least ${formatSize(LEAST_RESERVE)}, or "off".`,
    });
  }
}

export function isInlineKey(key: string): boolean {
  return key.trimStart().startsWith("-----BEGIN PGP");
}

function* userRules(document: ManifestDocument): Problems {
  const { users, autologin } = document.manifest.system;
  const all = located(["system", "users"], users);
  yield* repeats(document, "the user", pick(all, "name"));
  yield* repeats(document, "the uid", pick(all, "uid"));
  for (const [path, user] of all) yield* takeoverRules(document, path, user);
  const names = ["root", ...users.map(({ name }) => name)];
  if (autologin !== undefined && !names.includes(autologin)) {
    yield document.problem(["system", "autologin"], `"${autologin}" is neither root nor one of the users`, {
      hint: didYouMean(autologin, names),
    });
  }
}

function* networkRules(document: ManifestDocument): Problems {
  const interfaces = located(["system", "network", "interfaces"], document.manifest.system.network.interfaces);
  const matches = interfaces.map(([path, { name, mac }]): Located<string> => [path, mac?.toLowerCase() ?? name ?? "*"]);
  yield* repeats(document, "the interface", matches);
  for (const [path, { to, via }] of interfaces.flatMap(([at, { routes }]) => located([...at, "routes"], routes))) {
    if (to === "default" && via === undefined) yield document.problem(path, 'a default route needs "via"');
    if (to !== "default" && via !== undefined && isIP(splitOnce(to, "/")[0]) === 6 && isIP(via) === 4) {
      yield document.problem([...path, "via"], "an IPv6 network cannot be reached through an IPv4 router");
    }
  }
}

function* fileRules(document: ManifestDocument): Problems {
  const files = located(["system", "files"], document.manifest.system.files);
  yield* repeats(document, "the file", pick(files, "path"));
  for (const [path, { content, source }] of files) {
    if ((content === undefined) === (source === undefined)) {
      yield document.problem(path, 'a file needs either "content" or "source"');
    } else if (source !== undefined) {
      yield* mustExist(document, [...path, "source"], source, "file");
    }
  }
}

function* mustExist(
  document: ManifestDocument,
  path: Path,
  name: string,
  kind: "file" | "folder" | "file or folder",
): Problems {
  try {
    const stats = statSync(document.hostPath(name), { throwIfNoEntry: false });
    if ((kind !== "folder" && stats?.isFile()) || (kind !== "file" && stats?.isDirectory())) return;
    const hint = "A relative path starts at the manifest's folder.";
    yield document.problem(path, `there is no ${kind} ${document.hostPath(name)}`, { hint });
  } catch (error) {
    yield document.problem(path, `cannot reach ${name}`, { cause: messageOf(error) });
  }
}

function* repeats(document: ManifestDocument, kind: string, values: Located<string | number | undefined>[]): Problems {
  const seen = new Set<string | number>();
  for (const [path, value] of values) {
    if (value === undefined) continue;
    if (seen.has(value)) yield document.problem(path, `${kind} "${value}" is given twice`);
    seen.add(value);
  }
}

function pick<T, K extends keyof T>(items: readonly Located<T>[], key: K): Located<T[K]>[] {
  return items.map(([path, item]) => [[...path, key], item[key]]);
}

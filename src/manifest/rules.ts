import { statSync } from "node:fs";
import { isIP } from "node:net";
import { type InputError, messageOf } from "../base/errors.js";
import { didYouMean } from "../base/suggest.js";
import type { ManifestDocument } from "./document.js";
import type { Path } from "./source.js";

type Problems = Generator<InputError, void>;
type Located<T> = readonly [path: Path, value: T];

/** Debian's base-passwd makes these on every system. */
const SYSTEM_USERS =
  "root daemon bin sys sync games man lp mail news uucp proxy www-data backup list irc _apt nobody".split(" ");

/** The mistakes that lie between values, or between the manifest and the files that it names. */
export function* brokenRules(document: ManifestDocument): Problems {
  yield* softwareRules(document);
  yield* userRules(document);
  yield* networkRules(document);
  yield* fileRules(document);
  const { target, system } = document.manifest;
  const datasets = target.pools.flatMap((pool, index) =>
    located(["target", "pools", index, "datasets"], pool.datasets),
  );
  yield* repeats(document, "the mount point", pick(datasets, "mountpoint"));
  const units = Object.entries(system.services).flatMap(([key, names]) => located(["system", "services", key], names));
  const fullNames = units.map(([path, name]): Located<string> => [path, name.includes(".") ? name : `${name}.service`]);
  yield* repeats(document, "the unit", fullNames);
}

/** What is allowed, but unlikely to be what the user wants. */
export function* notices(document: ManifestDocument): Problems {
  const { root, users, autologin } = document.manifest.system;
  const logins = [[["system", "root"], root] as const, ...located(["system", "users"], users)];
  if (!autologin && logins.every(([, { passwordHash, sshKeys }]) => !passwordHash && sshKeys.length === 0)) {
    yield document.problem(["system"], "nobody can log in: no account has a passwordHash or sshKeys");
  }
  for (const [path, { passwordHash }] of logins) {
    if (passwordHash && !/\$[^$]{22,}$/.test(passwordHash)) {
      yield document.problem([...path, "passwordHash"], "this hash is cut short, so no password will match it");
    }
  }
  for (const [path, user] of located(["system", "users"], users)) {
    if (user.sudo === true && !user.passwordHash) {
      yield document.problem([...path, "sudo"], `sudo will ask ${user.name} for a password, and there is none`, {
        hint: "Add a passwordHash, or say `sudo: nopasswd`.",
      });
    }
  }
}

function* softwareRules(document: ManifestDocument): Problems {
  if (document.manifest.software.length === 0 && document.isWhole(["software"])) {
    yield document.problem(["software"], "software must have at least 1 entry");
  }
  for (const [index, entry] of document.manifest.software.entries()) {
    const path = ["software", index];
    if (entry.type === "cpio") {
      yield* mustExist(document, [...path, "source"], entry.source ?? ".", "folder");
      if (index === 0 && document.isWhole(["software"])) {
        yield document.problem(path, "an overlay needs a system under it", { hint: "Put an entry of type deb first." });
      }
    }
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

export function isInlineKey(key: string): boolean {
  return key.trimStart().startsWith("-----BEGIN PGP");
}

function* userRules(document: ManifestDocument): Problems {
  const { users, autologin } = document.manifest.system;
  const all = located(["system", "users"], users);
  yield* repeats(document, "the user", pick(all, "name"));
  yield* repeats(document, "the uid", pick(all, "uid"));
  for (const [path, name] of pick(all, "name")) {
    if (!SYSTEM_USERS.includes(name)) continue;
    const hint = name === "root" ? "Root's password and keys go in system.root." : undefined;
    yield document.problem(path, `the user "${name}" is part of every Debian system`, { hint });
  }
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
    if (to !== "default" && via !== undefined && isIP(to.split("/")[0] ?? "") === 6 && isIP(via) === 4) {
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

function* mustExist(document: ManifestDocument, path: Path, name: string, kind: "file" | "folder"): Problems {
  try {
    const stats = statSync(document.hostPath(name), { throwIfNoEntry: false });
    if (kind === "file" ? stats?.isFile() : stats?.isDirectory()) return;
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

function located<T>(path: Path, items: readonly T[]): Located<T>[] {
  return items.map((item, index) => [[...path, index], item]);
}

function pick<T, K extends keyof T>(items: readonly Located<T>[], key: K): Located<T[K]>[] {
  return items.map(([path, item]) => [[...path, key], item[key]]);
}

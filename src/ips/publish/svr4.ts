// An SVR4 package as actions.
import { join, posix } from "node:path";
import { type MapEntry, parsePkginfo, parseWholePkgmap } from "../../archive/svr4.js";
import { InputError } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { splitOnce } from "../../base/parse.js";
import { readTextFile } from "../../base/text.js";
import { Action } from "../formats/action.js";
import { imagePath } from "../formats/validate.js";
import { LIMITS } from "../limits.js";
import type { Described } from "./send.js";

const SCRIPT = /^((pre|post)(install|remove)|[ir]\.(?!manifest$).*)$/;

/** Describes an SVR4 package in its file system form. One that needs scripts to be installed is refused. */
export function readSvr4Package(folder: string, { log }: Operation): Described[] {
  const textOf = (name: string): string => readTextFile(join(folder, name), LIMITS.manifest).text;
  const info = parsePkginfo(textOf("pkginfo"));
  const entries = parseWholePkgmap(textOf("pkgmap"), info.PKG ?? folder).flatMap((entry): Described[] => {
    if ("information" in entry) {
      const { information: name, line } = entry;
      const place = { file: join(folder, "pkgmap"), line };
      if (SCRIPT.test(name))
        throw new InputError("svr4-script", `an IPS package cannot run the script ${name}`, { place });
      const licence = Action.of("license", { license: `${info.PKG ?? ""}.copyright` }, "install/copyright");
      return name === "copyright" ? [{ action: licence, file: join(folder, "install", name) }] : [];
    }
    if (!/^[bcp]$/.test(entry.type)) return [describeEntry(folder, info.BASEDIR ?? "/", entry)];
    log?.warning(`${entry.path} is left out: a package cannot hold a device or a pipe`);
    return [];
  });
  const attributes = Object.entries({ "pkg.summary": info.NAME, "pkg.description": info.DESC });
  const legacy = ["pkg", "name", "arch", "version", "category", "vendor", "desc"].map(
    (key) => [key, info[key.toUpperCase()] || undefined] as const,
  );
  return [
    ...attributes.flatMap(([name, value]) => (value ? [{ action: Action.of("set", { name, value }) }] : [])),
    { action: Action.of("legacy", Object.fromEntries(legacy)) },
    ...entries,
  ];
}

function describeEntry(folder: string, base: string, entry: MapEntry): Described {
  const { type, link: target } = entry;
  const [name] = splitOnce(entry.path, "=");
  const path = imagePath(name.startsWith("/") ? name : posix.join(base, name));
  if (type === "s" || type === "l") return { action: Action.of(type === "s" ? "link" : "hardlink", { path, target }) };
  const isFolder = type === "d" || type === "x";
  const attributes = {
    path,
    mode: fixedValue(entry.mode) ?? (isFolder ? "0755" : "0644"),
    owner: fixedValue(entry.owner) ?? "root",
    group: fixedValue(entry.group) ?? "bin",
  };
  if (isFolder) return { action: Action.of("dir", attributes) };
  const action = Action.of("file", { ...attributes, preserve: type === "f" ? undefined : "true" }, path);
  return { action, file: join(folder, name.startsWith("/") ? "root" : "reloc", imagePath(name)) };
}

/** A `?` or a `$VARIABLE` gets its value only when pkgadd runs, which an action cannot express. */
function fixedValue(value: string | undefined): string | undefined {
  return value !== undefined && /^\w/.test(value) ? value : undefined;
}

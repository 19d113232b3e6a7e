// Decides, for every path of a system, whether it is software, settings or data. All paths here are raw.
import { readlinkSync } from "node:fs";
import type { Tree } from "../../base/tree.js";
import { type Node, parentOf, readRawText } from "../../be/files.js";
import type { Kind } from "../api.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import type { OwnedPath } from "../managers/manager.js";
import { GENERATED } from "../paths.js";
import { overridesOf } from "./overrides.js";
import { GENERATED_NAMES, RULES, type Rule, SERVICE_FOLDERS, SHARED_FOLDERS, SOFTWARE_TREES } from "./rules.js";

export interface Classification extends Rule {
  /** What decided it. */
  readonly basis: "override" | "rule" | "package" | "default";
}

/** The data that is kept together: a folder or a single file, and the service that it belongs to. */
export interface DataFolder {
  readonly folder: string;
  readonly service: string;
}

const UNCLAIMED: Classification = { kind: "data", reason: "no package owns or generates it", basis: "default" };
const BY_SCRIPT: Classification = { kind: "software", reason: "packages generate it", basis: "rule" };

export class Classifier {
  readonly #overrides: ReadonlyMap<string, Rule>;
  readonly #generated = new Set<string>();
  /** Of the packages that own one path, the first. */
  readonly #owners = new Map<string, OwnedPath>();
  /** The folders that have something other than data somewhere beneath them. */
  readonly #mixed = new Set<string>();
  readonly #aboveSettings = new Set<string>();

  /** A path counts as owned if it is in any of these versions of a system, of which the oldest comes first. */
  constructor(systems: readonly Tree[]) {
    this.#overrides = overridesOf(systems);
    const seen = new Set<string>();
    for (const system of systems) {
      for (const path of readGenerated(system)) this.#generated.add(path);
      for (const manager of PACKAGE_MANAGERS) {
        const fresh = [...manager.installs(system)].filter(([name, install]) => !seen.has(`${name} ${install}`));
        for (const [name, install] of fresh) seen.add(`${name} ${install}`);
        for (const owned of manager.pathsOf(system, new Set(fresh.map(([name]) => name)))) {
          if (!this.#owners.has(owned.path) || owned.isMovedFolder) this.#owners.set(owned.path, owned);
        }
      }
    }
    for (const path of this.#generated) addAncestors(this.#mixed, path);
    for (const known of [RULES, this.#overrides, this.#owners]) {
      for (const [path, { kind }] of known) {
        if (kind !== "data") addAncestors(this.#mixed, path);
        if (kind === "settings") addAncestors(this.#aboveSettings, path);
      }
    }
  }

  /** `node` is what lies there, in any version that has it. */
  classify(path: string, node?: Node): Classification {
    const ruled = this.#ruleFor(path);
    if (ruled) return ruled;
    const owned = this.#owners.get(path);
    if (owned) return classifyOwned(owned, node);
    const isGenerated = GENERATED_NAMES.test(path) || this.#generated.has(path) || isAlternative(node);
    return isGenerated ? BY_SCRIPT : UNCLAIMED;
  }

  kindOf(path: string, node?: Node): Kind {
    return this.classify(path, node).kind;
  }

  isOwned(path: string): boolean {
    return this.#owners.has(path);
  }

  /** Whether a search for software and settings can pass over it, with all beneath it. */
  isAllData(path: string): boolean {
    if (this.#mixed.has(path) || this.kindOf(path) !== "data") return false;
    // Only its target tells a link of the alternatives system from data.
    return !SOFTWARE_TREES.test(path) || !this.#mixed.has(parentOf(path)) || this.#overrides.has(path);
  }

  /** Whether a search for settings must look at it, or beneath it. */
  mayHoldSettings(path: string): boolean {
    return this.#aboveSettings.has(path) || this.kindOf(path) === "settings";
  }

  /** For a path that is data. Nothing, if it is a folder such as `/var/lib`, whose entries have nothing in common. */
  dataFolderOf(path: string, node?: Node): DataFolder | undefined {
    for (let folder = path; folder !== ""; folder = parentOf(folder)) {
      const service = this.#overrides.get(folder)?.service;
      if (service !== undefined) return { folder, service };
    }
    let folder = "";
    for (const name of path.split("/").slice(1)) {
      folder += `/${name}`;
      const isFile = folder === path && node !== undefined && !node.stats.isDirectory();
      if (isFile || !this.#holdsOthers(folder)) return { folder, service: serviceOf(folder) };
    }
    return undefined;
  }

  /** The folders that the administrator has given to this service. */
  foldersNamed(service: string): string[] {
    return [...this.#overrides].filter(([, rule]) => rule.service === service).map(([folder]) => folder);
  }

  #holdsOthers(folder: string): boolean {
    if (SHARED_FOLDERS.test(folder)) return true;
    const ruled = this.#ruleFor(folder);
    return ruled
      ? ruled.kind !== "data"
      : SOFTWARE_TREES.test(folder) && (this.#mixed.has(folder) || this.isOwned(folder));
  }

  #ruleFor(path: string): Classification | undefined {
    for (let folder = path; folder !== ""; folder = parentOf(folder)) {
      const override = this.#overrides.get(folder);
      if (override) return { ...override, basis: "override" };
      const rule = RULES.get(folder);
      // A kernel's modules lie among generated files, and are still the package's.
      if (rule?.kind === "software" && this.#owners.get(path)?.kind === "software") return undefined;
      if (rule) return { ...rule, basis: "rule" };
    }
    return undefined;
  }
}

function addAncestors(folders: Set<string>, path: string): void {
  for (let folder = parentOf(path); folder !== "" && !folders.has(folder); folder = parentOf(folder))
    folders.add(folder);
}

function classifyOwned({ path, owner, kind, isMovedFolder }: OwnedPath, node: Node | undefined): Classification {
  const basis = "package";
  if (kind === "settings") return { kind, basis, reason: `it is a configuration file of ${owner}` };
  if (kind === "data") return { kind, basis, reason: `${owner} gives only its first content` };
  const isFolder = isMovedFolder || node?.stats.isDirectory() || isLinkToServiceData(path, node);
  if (!isFolder || SOFTWARE_TREES.test(path) || isRuledSoftware(path)) {
    return { kind, basis, reason: `${owner} owns it` };
  }
  return { kind: "data", basis, reason: `${owner} only makes the folder` };
}

/** A package's list does not tell an empty folder from a link. But of these folders, only /opt has packages' own links. */
function isLinkToServiceData(path: string, node: Node | undefined): boolean {
  const parent = parentOf(path);
  return node?.stats.isSymbolicLink() === true && parent !== "/opt" && SERVICE_FOLDERS.includes(parent);
}

function isRuledSoftware(path: string): boolean {
  return path !== "" && (RULES.get(path)?.kind === "software" || isRuledSoftware(parentOf(path)));
}

function isAlternative(node: Node | undefined): boolean {
  return (
    node?.stats.isSymbolicLink() === true && readlinkSync(node.location, "latin1").startsWith("/etc/alternatives/")
  );
}

function serviceOf(folder: string): string {
  const parent = parentOf(folder);
  return SERVICE_FOLDERS.includes(parent) ? folder.slice(parent.length + 1) : folder;
}

export function readGenerated(system: Tree): string[] {
  return readRawText(system.root, GENERATED).split("\0").filter(Boolean);
}

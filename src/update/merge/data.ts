// A service's data comes from one side and one moment. If only the update has changed it, it is the update's. If both
// have, it is the running system's, and the package scripts that changed it in the update run again.
import { GharialError } from "../../base/errors.js";
import { isWithin } from "../../base/files.js";
import { isFolder, isSame, readablePath } from "../../be/files.js";
import { type Journal, unique, type Writers } from "../journal.js";
import type { Classifier, DataFolder } from "../kinds/classifier.js";
import { LOGS, NOT_FROM_UPDATES, SERVICE_FOLDERS } from "../kinds/rules.js";
import { PACKAGE_MANAGERS } from "../managers/index.js";
import type { DatabaseMerge, Script, ScriptText } from "../managers/manager.js";
import type { Sides, Step } from "./plan.js";
import type { RunningChanges } from "./running.js";

export interface DataPlan {
  readonly steps: readonly Step[];
  readonly reruns: DatabaseMerge["reruns"];
  /** The folders that were there before, and that the update or a rerun changes. */
  readonly migrated: readonly string[];
  /** The folders whose version in the update is left behind, since scripts make it again. */
  readonly redone: readonly string[];
}

export interface DataInput {
  readonly sides: Sides;
  readonly classifier: Classifier;
  readonly journal: Journal;
  readonly running: RunningChanges;
  /** The data that the update has changed, parents first. */
  readonly paths: readonly string[];
  /** The folders in shared datasets whose existing data the update has changed. */
  readonly shared: readonly DataFolder[];
  /** The packages whose version in the update is not used. */
  readonly kept: ReadonlySet<string>;
}

interface Folder {
  readonly service: string;
  readonly paths: string[];
  readonly isShared: boolean;
}

const SERVICE_PATHS = new RegExp(`(?<![\\w./-])(${SERVICE_FOLDERS.join("|")})(/[\\w.+-]+)+`, "g");

export function planData(input: DataInput): DataPlan {
  const { sides, journal, running, kept } = input;
  const { folders, loose } = sortIntoFolders(input);
  const { base, update } = sides.trees;
  const texts =
    folders.size > 0 ? PACKAGE_MANAGERS.flatMap((manager) => manager.changedScripts?.(base, update) ?? []) : [];
  const writers = new Map(
    [...folders].map(([folder, { service }]) => [folder, writersOf(journal, texts, { folder, service })]),
  );
  const scriptsOf = (folder: string): readonly Script[] => writers.get(folder)?.scripts ?? [];
  // A script may have read one folder to write another, as when it converts a database.
  const hasNewInput = (script: Script): boolean =>
    texts.some((one) => one.script.package === script.package && namesNewerData(one.text, input));

  // A shared dataset is never copied from the update, so its scripts always run again.
  const contested = new Set<string>();
  for (const [folder, { service, isShared }] of folders) {
    const isOfKept = scriptsOf(folder).some((script) => kept.has(script.package));
    const isOutdated = (): boolean =>
      running.hasWrittenTo(folder, service) || (!writers.get(folder)?.byCommand && scriptsOf(folder).some(hasNewInput));
    if (isShared ? scriptsOf(folder).length > 0 : isOfKept || isOutdated()) contested.add(folder);
  }
  // All that a script wrote must come from one run of it. The set grows while it is read.
  for (const folder of contested) {
    const packages = scriptsOf(folder).map((script) => script.package);
    for (const [other, { service }] of folders) {
      const sharesScript = scriptsOf(other).some((script) => packages.includes(script.package));
      if (sharesScript || service === folders.get(folder)?.service) contested.add(other);
    }
  }
  for (const folder of contested) if (writers.get(folder)?.byCommand) throw twoHistories(folder);

  const taken = [...folders].filter(([folder]) => !contested.has(folder));
  const scripts = unique([...contested].flatMap(scriptsOf)).filter((script) => !kept.has(script.package));
  const isWrittenBy = (script: Script, folder: string): boolean =>
    scriptsOf(folder).some((one) => one.package === script.package);
  return {
    steps: [...loose, ...taken.flatMap(([, { paths }]) => paths.map((path) => sides.take("updateData", path)))],
    reruns: scripts.map((script) => ({
      ...script,
      folders: [...contested].filter((folder) => isWrittenBy(script, folder)),
    })),
    migrated: [...folders]
      .filter(([folder, { isShared }]) => isShared || sides.at("base", folder))
      .map(([folder]) => folder),
    redone: [...new Set([...contested, ...foldersWrittenBy(journal, scripts)])],
  };
}

function foldersWrittenBy({ writers }: Journal, scripts: readonly Script[]): string[] {
  const packages = new Set(scripts.map((script) => script.package));
  return Object.keys(writers).filter((folder) =>
    writers[folder]?.scripts.some((script) => packages.has(script.package)),
  );
}

/** `loose` has the steps for what belongs to no service. */
function sortIntoFolders({ sides, classifier, paths, shared }: DataInput): {
  folders: Map<string, Folder>;
  loose: Step[];
} {
  const folders = new Map<string, Folder>();
  const loose: Step[] = [];
  for (const path of paths) {
    if (NOT_FROM_UPDATES.some((folder) => isWithin(path, folder))) continue;
    const written = sides.at("updateData", path);
    const present = sides.at("running", path);
    const before = sides.at("base", path);
    const node = written ?? before;
    const place = classifier.dataFolderOf(path, node);
    if (isWithin(path, LOGS)) {
      if (written && !present) loose.push({ action: "copy", path, from: "updateData" });
      else if (written && path.endsWith(".log")) loose.push({ action: "append", path });
    } else if (!place || (isFolder(node) && classifier.isOwned(path))) {
      // A folder that a package brings, or that holds the folders of others, has no history of its own.
      if (isSame(before, present)) loose.push(sides.take("updateData", path));
    } else {
      const folder = folders.get(place.folder) ?? { service: place.service, paths: [], isShared: false };
      folders.set(place.folder, folder);
      folder.paths.push(path);
    }
  }
  for (const { folder, service } of shared) folders.set(folder, { service, paths: [], isShared: true });
  return { folders, loose };
}

/** Whether a script names a service's data that the running system has written to since. */
function namesNewerData(text: string, { sides, classifier, running }: DataInput): boolean {
  return [...new Set(text.match(SERVICE_PATHS))].some((path) => {
    const node = sides.any(path);
    const place = classifier.kindOf(path, node) === "data" ? classifier.dataFolderOf(path, node) : undefined;
    return place !== undefined && running.hasWrittenTo(place.folder, place.service);
  });
}

/**
 * A file's time names only its last writer, so a script that names the folder counts too. Where the journal names no
 * script, as for an update that release 0.1.0 made, so does the `postinst` of a package with the service's name.
 */
function writersOf(journal: Journal, texts: readonly ScriptText[], { folder, service }: DataFolder): Writers {
  const noted = Object.hasOwn(journal.writers, folder) ? journal.writers[folder] : undefined;
  const related = texts.filter(({ script, text }) => {
    const namesFolder = text.split(folder).some((rest, index) => index > 0 && !/^[\w.-]/.test(rest));
    const isNamesake = script.name === "postinst" && `${script.package}-`.startsWith(`${service}-`);
    return namesFolder || (!noted?.scripts.length && isNamesake);
  });
  const scripts = unique([...(noted?.scripts ?? []), ...related.map(({ script }) => script)]);
  return { scripts, byCommand: noted?.byCommand ?? scripts.length === 0 };
}

function twoHistories(folder: string): GharialError {
  const message = `both the update's command and the running system changed the data in ${readablePath(folder)}`;
  return new GharialError("two-histories", `${message}, and only a package's script can be run again`, {
    hint: "Make that change in the running system, or after the reboot. If it is no service's data, say so in /etc/gharial/paths.conf.",
  });
}

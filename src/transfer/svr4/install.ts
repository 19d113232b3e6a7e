// Adds and removes SVR4 packages, as `pkgadd` and `pkgrm` do.
import {
  chmodSync,
  chownSync,
  createReadStream,
  readdirSync,
  readFileSync,
  rmdirSync,
  statSync,
  unlinkSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { type Entry, type EntryType, toRaw } from "../../archive/entry.js";
import { isFile, type MapEntry, type Parameters, parsePkginfo, substitute, targetPathOf } from "../../archive/svr4.js";
import { type Account, groupsOf, usersOf } from "../../base/accounts.js";
import { GharialError, hasCode, unlessMissing } from "../../base/errors.js";
import { removeTree } from "../../base/files.js";
import { wordsOf } from "../../base/parse.js";
import { didYouMean } from "../../base/suggest.js";
import { Tree } from "../../base/tree.js";
import { removePaths, unpack } from "../archive/unpack.js";
import { contentPathOf, hasScript, type Svr4Package, storedPathOf } from "./package.js";
import { type InstallRoot, PACKAGE_FOLDER, runScript } from "./scripts.js";

/** A line of `pkgmap`, and where it goes in the root that the package is installed in. */
interface Item extends MapEntry {
  readonly target: string;
}

type Attributes = Pick<Entry, "mode" | "uid" | "gid">;

const TYPES: Partial<Record<string, EntryType>> = {
  d: "folder",
  x: "folder",
  s: "symlink",
  l: "hardlink",
  p: "fifo",
  b: "block",
  c: "character",
};

/** Does what `pkgadd` does when nobody is there to ask. A package that is installed already is written over. */
export async function addPackage(
  found: Svr4Package,
  root: InstallRoot,
  onContent: (bytes: number) => void,
): Promise<void> {
  const { name, folder } = found;
  const { system, records, log, signal } = root;
  storeScripts(found, root);
  const parameters = { ...found.parameters, ...(await checkInstall(found, root)) };
  const call = { name, parameters, folder };
  await runScript("preinstall", call, root);

  const classes = [...new Set(wordsOf(parameters.CLASSES ?? "none"))];
  const items = found.entries
    .filter((entry) => classes.includes(entry.class))
    .map((entry) => ({ ...entry, target: targetPathOf(entry.path, parameters, name) }));
  const exists = ({ target }: Item): boolean => system.exists(join(records.root, target));
  const ofPackages = records.pathsOf(records.names());
  const owned = items.filter((item) => TYPES[item.type] !== "folder" || !exists(item) || ofPackages.has(item.target));
  const attributesOf = attributeFinder(parameters, root);
  const make = (some: readonly Item[]): Promise<void> => {
    const entries = some.map((item) => ({ ...entryOf(item, found, parameters), ...attributesOf(item) }));
    return unpack(entries, system, { log, signal, destination: records.root, onContent });
  };

  const scripted = classes.filter((one) => hasScript(found, `i.${one}`));
  const isLeftOut = (item: Item): boolean =>
    isFile(item) && (scripted.includes(item.class) || (item.class === "preserve" && exists(item)));
  // Links come after files, so that none of a package's files is written through one of them.
  await make(items.filter((item) => item.link === undefined && !isLeftOut(item)));
  for (const one of scripted) {
    const files = items.filter((item) => isFile(item) && item.class === one);
    const pairs = files.map(
      (file) => `${join(PACKAGE_FOLDER, name, storedPathOf(file))} ${join(records.root, file.target)}\n`,
    );
    const wanted = files.map((file) => ({ file, ...attributesOf(file) }));
    await runScript(`i.${one}`, { ...call, args: ["ENDOFCLASS"], input: pairs.join("") }, root);
    for (const { file, uid, gid, mode } of wanted.filter(({ file }) => exists(file))) {
      const path = system.resolve(join(records.root, file.target));
      chownSync(path, uid, gid);
      chmodSync(path, mode);
      onContent(file.size ?? 0);
    }
  }
  await make(items.filter(({ link }) => link !== undefined));

  const objects = owned.map((item) => ({
    path: item.target,
    class: item.class,
    isFolder: TYPES[item.type] === "folder",
  }));
  const current = new Set(objects.map(({ path }) => path));
  const earlier = records.read(name)?.objects.filter(({ path }) => !current.has(path)) ?? [];
  records.write(name, { parameters, objects: [...earlier, ...objects] });
  await runScript("postinstall", call, root);
}

/** They run from there, and are needed again to remove the package. */
function storeScripts({ name, folder }: Svr4Package, { system, records }: InstallRoot): void {
  const source = new Tree(folder);
  const store = join(records.folderOf(name), "install");
  removeTree(system.locate(store));
  system.makeFolder(join(records.folderOf(name), "save"));
  for (const file of unlessMissing(() => readdirSync(source.resolve("install"))) ?? []) {
    const path = source.resolve(`install/${file}`);
    if (statSync(path).isFile()) system.write(join(store, file), readFileSync(path));
  }
}

/** The script may set parameters, by writing them to the file that it is given. */
async function checkInstall({ name, parameters, folder }: Svr4Package, root: InstallRoot): Promise<Parameters> {
  const response = join(root.records.folderOf(name), "response");
  await runScript("checkinstall", { name, parameters, folder, args: [response] }, root);
  const answers = parsePkginfo(root.system.read(response));
  root.system.remove(response);
  return answers;
}

function entryOf(item: Item, found: Svr4Package, parameters: Parameters): Omit<Entry, keyof Attributes> {
  const { type, target, device, size = 0, mtime = Math.floor(Date.now() / 1000) } = item;
  const given = item.link && substitute(item.link, parameters);
  const link = given && type === "l" ? join(given.startsWith("/") ? "." : dirname(target), given) : given;
  const content = isFile(item) ? () => createReadStream(contentPathOf(found, item)) : undefined;
  return {
    path: toRaw(target),
    type: TYPES[type] ?? "file",
    link: link && toRaw(link),
    device,
    mtime,
    size: content ? size : 0,
    content,
  };
}

function attributeFinder(parameters: Parameters, { system, records, log }: InstallRoot): (item: Item) => Attributes {
  const users = usersOf(system);
  const groups = groupsOf(system);
  const unknown = new Set<string>();
  const idOf = (name: string, accounts: readonly Account[]): number => {
    const id = /^\d+$/.test(name) ? Number(name) : accounts.find((account) => account.name === name)?.id;
    if (id === undefined && !unknown.has(name))
      log?.warning(`the system has no user or group "${name}", so root gets its files`);
    if (id === undefined) unknown.add(name);
    return id ?? 0;
  };
  return (item) => {
    const [mode = "?", owner = "?", group = "?"] = [item.mode, item.owner, item.group].map(
      (text) => text && substitute(text, parameters),
    );
    const old = unlessMissing(() => statSync(system.resolve(join(records.root, item.target))));
    const usual = TYPES[item.type] === "folder" ? 0o755 : 0o644;
    return {
      mode: (/^[0-7]+$/.test(mode) ? Number.parseInt(mode, 8) : (old?.mode ?? usual)) & 0o7777,
      uid: owner === "?" ? (old?.uid ?? 0) : idOf(owner, users),
      gid: group === "?" ? (old?.gid ?? 0) : idOf(group, groups),
    };
  };
}

/** Does what `pkgrm` does. What another package also has stays, and so does a folder that is not empty. */
export async function removePackage(name: string, root: InstallRoot): Promise<void> {
  const { system, records, signal } = root;
  const record = records.read(name);
  if (!record) {
    throw new GharialError("not-installed", `the package ${name} is not installed`, {
      hint: didYouMean(name, records.names()),
    });
  }
  const call = { name, parameters: record.parameters };
  await runScript("preremove", call, root);

  const shared = records.pathsOf(records.names().filter((other) => other !== name));
  // In this order a folder comes after all that is in it.
  const objects = record.objects.filter(({ path }) => !shared.has(path)).sort((a, b) => b.path.length - a.path.length);
  const hasRemovalScript = (className: string): boolean =>
    system.exists(join(records.folderOf(name), "install", `r.${className}`));
  const scripted = [...new Set(objects.map((object) => object.class))].filter(hasRemovalScript);
  for (const className of scripted) {
    const files = objects.filter((object) => object.class === className && !object.isFolder);
    const input = files.map(({ path }) => `${join(records.root, path)}\n`).join("");
    await runScript(`r.${className}`, { ...call, input }, root);
  }
  for (const { path, isFolder } of objects.filter((object) => object.isFolder || !scripted.includes(object.class))) {
    signal?.throwIfAborted();
    try {
      (isFolder ? rmdirSync : unlinkSync)(system.locate(join(records.root, path)));
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "EISDIR", "ENOTEMPTY", "EBUSY")) throw error;
    }
  }
  await runScript("postremove", call, root);
  await removePaths(system, "/", [records.folderOf(name)], root);
}

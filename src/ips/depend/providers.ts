import { sortByCodePoint, unique } from "../collections.js";
import type { Action } from "../formats/action.js";
import type { Combination } from "../formats/variants.js";
import { candidatePaths, DEBUG, normalPath } from "./file-dependency.js";
import type { PathIndex, Route } from "./path-index.js";

const IN_USR = /^(usr\/)?((?:s?bin|lib(?:32|64)?)\/.*)$/;

/** The dependencies on packages that one dependency on a file comes to. There are none if no package has the file. */
export function packageDependencies(dependency: Action, index: PathIndex, combination: Combination): Action[] {
  const paths = candidatePaths(dependency);
  const routesTo = (some: readonly string[]): Route[] => some.flatMap((path) => index.routes(path, combination));
  const direct = routesTo(paths);
  const found = direct.length > 0 ? direct : routesTo(paths.flatMap(acrossUsr));
  const delivered = found.filter(({ owner }) => !owner.isInstalled);
  const routes = delivered.length > 0 ? delivered : found;
  if (routes.length === 0) return [];

  const base = dependency.with({
    [DEBUG.path]: undefined,
    [DEBUG.fullPath]: undefined,
    [DEBUG.pathId]: paths.join(":"),
  });
  const fmris = sortByCodePoint(unique(routes.map(({ owner }) => owner.fmri)));
  const ways = routes.map(({ links }) => links.map(({ path }) => path).join(":"));
  const onFile = base.with({
    type: fmris.length > 1 ? "require-any" : "require",
    fmri: fmris,
    [DEBUG.file]: sortByCodePoint(unique(routes.map(({ file }) => file))),
    [DEBUG.viaLinks]: fmris.length > 1 ? unique(ways) : ways.slice(0, 1).filter(Boolean),
  });
  return [onFile, ...routes.flatMap((route) => onLinks(base, route))];
}

/** With a merged /usr, `bin/sh` and `usr/bin/sh` are one file, though no package need deliver the link. */
function acrossUsr(path: string): string[] {
  const [, usr, rest] = IN_USR.exec(normalPath(path)) ?? [];
  if (rest === undefined) return [];
  return [usr ? rest : `usr/${rest}`];
}

/** A link is needed if the package is there that it leads to. */
function onLinks(base: Action, { links, owner: last }: Route): Action[] {
  return links.flatMap(({ path, owner }, position) => {
    const { fmri: predicate } = links[position + 1]?.owner ?? last;
    if (predicate === owner.fmri) return [];
    return base.with({ type: "conditional", fmri: owner.fmri, predicate, [DEBUG.type]: "link", [DEBUG.file]: path });
  });
}

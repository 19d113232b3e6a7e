// Images in plain folders as children. Zones need none of this: an installed zone is always a child of its host.
import { realpathSync } from "node:fs";
import { GharialError, InputError } from "../../base/errors.js";
import { isWithin, removeFile } from "../../base/files.js";
import { own, without } from "../collections.js";
import { Image, metadataOf } from "../image/image.js";
import type { ChildImage, ChildImages, UnreachableChild } from "./children.js";
import { PARENT_FILE } from "./parent.js";

export function attachedChildren(parent: Image): Pick<ChildImages, "reachable" | "unreachable"> {
  const reachable: ChildImage[] = [];
  const unreachable: UnreachableChild[] = [];
  for (const [name, path] of Object.entries(parent.config.children ?? {})) {
    const reason = whyUnreachable(parent, path);
    if (reason === undefined) reachable.push(attachedChild(name, path));
    else unreachable.push({ name, reason });
  }
  return { reachable, unreachable };
}

function whyUnreachable(parent: Image, root: string): string | undefined {
  if (metadataOf(root) === undefined) return `${root} has no image`;
  try {
    const { attachedTo } = Image.open(root).config;
    if (attachedTo === undefined) return `${root} has been detached`;
    return attachedTo === realpathSync(parent.root) ? undefined : `${root} is attached to ${attachedTo}`;
  } catch (error) {
    // A damaged child fails with its own reason, unless the change leaves it out.
    if (error instanceof GharialError) return undefined;
    throw error;
  }
}

export function attachedChild(name: string, path: string): ChildImage {
  return { name, root: path, path, isCloned: false };
}

/** Throws unless `child` can become a child of `parent` under this name. */
export function checkAttachable(parent: Image, name: string, child: Image, mayRelink: boolean): void {
  if (!/^system:\w[\w.-]*$/.test(name)) {
    throw new InputError("bad-name", `"${name}" is not a name of the form system:NAME`, {
      hint: "A zone is a child of its host without being attached.",
    });
  }
  const refuse = (reason: string, hint?: string): never => {
    throw new GharialError("cannot-attach", `cannot attach ${child.root}: ${reason}`, { hint });
  };
  const children = parent.config.children ?? {};
  if (own(children, name) !== undefined) refuse(`there is a child image ${name} already`);
  if (Object.values(children).includes(child.root)) refuse("it is attached already");
  if (isWithin(parent.root, child.root)) refuse("it is the parent image, or holds it");
  if (parent.parent || Object.keys(child.config.children ?? {}).length > 0) refuse("a child cannot have children");
  if (child.parent && !mayRelink) refuse("it has a parent", "--allow-relink attaches it all the same.");
}

export function recordChild(parent: Image, name: string, root: string): void {
  using _lock = parent.lock();
  const child = Image.open(root);
  using _childLock = child.lock();
  child.saveConfig({ ...child.config, attachedTo: realpathSync(parent.root) });
  parent.saveConfig({ ...parent.config, children: { ...parent.config.children, [name]: root } });
}

/**
 * The child keeps its packages. The facets that it inherited become its own, since its files and packages follow them.
 * A child that is gone, or is another image's, is only forgotten.
 */
export function detachChild(parent: Image, name: string): void {
  using _lock = parent.lock();
  const children = parent.config.children ?? {};
  const root = own(children, name);
  if (root !== undefined && whyUnreachable(parent, root) === undefined) forgetParent(Image.open(root));
  parent.saveConfig({ ...parent.config, children: without(children, [name]) });
}

export function forgetParent(image: Image): void {
  using _lock = image.lock();
  const facets = { ...image.config.facets, ...image.parent?.facets };
  image.saveConfig({ ...image.config, facets, attachedTo: undefined });
  removeFile(image.path(PARENT_FILE));
  image.reload();
}

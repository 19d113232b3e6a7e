import { GharialError } from "../../../base/errors.js";
import { briefFmri } from "../../../ips/formats/fmri.js";
import { Image, metadataOf } from "../../../ips/image/image.js";
import { attachedChild, checkAttachable, detachChild, forgetParent, recordChild } from "../../../ips/linked/attach.js";
import {
  type ChildImages,
  inChild,
  isNamed,
  isZone,
  NO_CHILDREN,
  requireChildren,
} from "../../../ips/linked/children.js";
import type { ParentState } from "../../../ips/linked/parent.js";
import { divergences, stateForChild } from "../../../ips/linked/sync.js";
import type { CommandContext } from "../../command.js";
import { EXIT_FAILURE } from "../../report.js";
import { type Arguments, type Options, usageError } from "../arguments.js";
import { LISTING_OPTIONS, printListing } from "../listing.js";
import { EXIT_NOTHING_TO_DO, type Subcommand, statusAfter } from "../program.js";
import { change, openChildren } from "./change.js";
import { CONCURRENCY, PLAN } from "./changes.js";
import { configured, openImage } from "./image.js";

/** As in the reference. */
const EXIT_DIVERGED = 52;
const WHICH_CHILDREN: Options = { "-a": "All child images, in place of this image", "-l NAME": "This child image" };
const SYNC: Options = { "--no-refresh": "Use the catalogs as they are", ...CONCURRENCY, ...PLAN };

export const list: Subcommand = {
  summary: "Show the child images: zones and attached folders",
  options: LISTING_OPTIONS,
  async run(args, context) {
    const image = openImage(args);
    await using children = (await openChildren(image, context)) ?? NO_CHILDREN;
    const rows = [
      ...(image.parent ? [{ name: image.parent.childName, relationship: "self", path: image.root }] : []),
      ...children.reachable.map(({ name, path }) => ({ name, relationship: "child", path })),
    ];
    printListing(args, rows, [
      { heading: "NAME", text: ({ name }) => name },
      { heading: "RELATIONSHIP", text: ({ relationship }) => relationship },
      { heading: "PATH", text: ({ path }) => path },
    ]);
    return statusAfter(context, rows.length, complaintsAbout(children));
  },
};

export const audit: Subcommand = {
  summary: "Check that child images agree with their parent",
  options: { ...WHICH_CHILDREN, ...LISTING_OPTIONS },
  async run(args, context) {
    const image = openImage(args);
    const isAboutChildren = args.oneOf("-a", "-l") !== undefined;
    await using children = isAboutChildren ? await chosenChildren(args, image, context) : NO_CHILDREN;
    const rows = isAboutChildren ? [] : [auditRow(image, requireParent(image))];
    for (const child of children.reachable) {
      const parent = stateForChild(child.name, image);
      const open = (): Image | undefined => (metadataOf(child.root) === undefined ? undefined : Image.open(child.root));
      rows.push(await inChild(child, () => auditRow(open(), parent)));
    }
    printListing(args, rows, [
      { heading: "NAME", text: ({ name }) => name },
      { heading: "STATUS", text: ({ status }) => status },
    ]);
    for (const { name, problems } of args.has("--json") ? [] : rows) {
      for (const problem of problems) context.log.warning(`${name}: ${problem}`);
    }
    if (statusAfter(context, 0, complaintsAbout(children)) !== 0) return EXIT_FAILURE;
    return rows.some(({ problems }) => problems.length > 0) ? EXIT_DIVERGED : 0;
  },
};

export const sync: Subcommand = {
  summary: "Change child images until they agree with their parent",
  options: { ...WHICH_CHILDREN, ...SYNC },
  run(args, context) {
    const isAboutChildren = args.oneOf("-a", "-l") !== undefined;
    const image = openImage(args);
    if (!isAboutChildren) requireParent(image);
    const children = (): Promise<ChildImages> => chosenChildren(args, image, context);
    return change(args, context, () => ({ kind: "sync" }), isAboutChildren ? { children, recursion: {} } : {});
  },
};

/** The child is synced first, so that one which cannot agree with its parent is not attached. */
export const attach: Subcommand = {
  summary: "Make the image in a folder a child of this one",
  operands: "system:NAME DIR",
  options: { "-c": "DIR is the child (required)", "--allow-relink": "Even if it has a parent", ...SYNC },
  async run(args, context) {
    if (!args.has("-c")) throw usageError("-c is needed: an image is attached from its parent");
    const name = args.operand(0);
    const image = openImage(args);
    const child = Image.open(args.operand(1));
    checkAttachable(image, name, child, args.has("--allow-relink"));
    const children = { ...NO_CHILDREN, reachable: [attachedChild(name, child.root)] };
    const linking = { children: () => Promise.resolve(children), isSilentIfIdle: true };
    const status = await change(args, context, () => ({ kind: "sync" }), linking);
    if (status !== 0 && status !== EXIT_NOTHING_TO_DO) return status;
    if (!args.has("-n")) await configured(image, context, () => recordChild(image, name, child.root));
    return 0;
  },
};

export const detach: Subcommand = {
  summary: "End such a link",
  options: WHICH_CHILDREN,
  async run(args, context) {
    const image = openImage(args);
    if (args.oneOf("-a", "-l") === undefined) {
      requireParent(image);
      await configured(image, context, () => forgetParent(image));
      return 0;
    }
    const attached = Object.keys(image.config.children ?? {});
    const names = args.all("-l").map((word) => {
      const name = attached.find((child) => isNamed(child, word));
      if (name !== undefined) return name;
      const hint = isZone({ name: word }) ? "A zone is a child for as long as it is installed." : undefined;
      throw new GharialError("no-image", `there is no attached image ${word}`, { hint });
    });
    const doomed = args.has("-a") ? attached : names;
    for (const name of doomed) await configured(image, context, () => detachChild(image, name));
    return doomed.length > 0 ? 0 : EXIT_NOTHING_TO_DO;
  },
};

async function chosenChildren(args: Arguments, image: Image, context: CommandContext): Promise<ChildImages> {
  const all = (await openChildren(image, context)) ?? NO_CHILDREN;
  const names = args.all("-l");
  try {
    requireChildren(names, all);
  } catch (error) {
    await all[Symbol.asyncDispose]();
    throw error;
  }
  const isChosen = (child: { readonly name: string }): boolean =>
    names.length === 0 || names.some((name) => isNamed(child.name, name));
  return { ...all, reachable: all.reachable.filter(isChosen), unreachable: all.unreachable.filter(isChosen) };
}

function auditRow(image: Image | undefined, parent: ParentState): { name: string; status: string; problems: string[] } {
  const problems = image ? divergences(image, parent).map(({ id, reason }) => `${briefFmri(id)} ${reason}`) : [];
  return { name: parent.childName, status: problems.length > 0 ? "diverged" : "synced", problems };
}

function requireParent({ parent, root }: Image): ParentState {
  if (parent) return parent;
  throw new GharialError("no-parent", `the image at ${root} is not a child image`, {
    hint: "-a means all of its own children, and -l NAME one of them.",
  });
}

function complaintsAbout({ unreachable }: ChildImages): string[] {
  return unreachable.map(({ name, reason }) => `the child image ${name} is out of reach: ${reason}`);
}

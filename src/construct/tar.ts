import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../base/files.js";
import { sourceDate } from "../base/host.js";
import type { Operation } from "../base/log.js";
import { Content } from "./content.js";
import type { ConstructionStep } from "./recipe.js";

/** Nothing in a header depends on the machine or the moment, and the pool's own attributes stay behind. */
const OPTIONS = [
  ...["--create", "--format=pax", "--pax-option=exthdr.name=%d/PaxHeaders/%f,delete=atime,delete=ctime"],
  ...["--numeric-owner", "--no-recursion", "--null", "--xattrs", "--xattrs-include=*"],
  ...["--xattrs-exclude=trusted.gharial*", "--xattrs-exclude=btrfs.*", "--xattrs-exclude=security.selinux"],
];

export const tarStep: ConstructionStep = {
  name: "tar",
  description: "Writing the tar archive",
  estimate: 2,
  async run({ construction, target }, context): Promise<void> {
    const { out, name } = construction;
    using content = new Content((await target.open(context)).system);
    const draft = out.draft(`${name}.tar`);
    // The archive is private, because it holds the password hashes.
    writeFileSync(draft, "", { mode: 0o600 });
    await writeTar(content, draft, context);
    out.publish(draft, `${name}.tar`);
  },
};

export async function writeTar(content: Content, file: string, { log, signal }: Operation): Promise<void> {
  using lists = temporaryFolder();
  const paths = ["/", ...content.paths()];
  const part = (folder: string, isRewritten: boolean): string[] => {
    const list = join(lists.path, String(isRewritten));
    const names = paths.filter((path) => content.isRewritten(path) === isRewritten);
    writeFileSync(list, names.map((path) => `.${path}\0`).join(""));
    return [`--directory=${folder}`, `--files-from=${list}`];
  };
  const date = sourceDate();
  const clamp = date === undefined ? [] : [`--mtime=@${date}`, "--clamp-mtime"];
  const { namespace, root } = content.system;
  const members = [...part(namespace.innerPath(root), false), ...part(content.rewrittenFolder, true)];
  await namespace.run("tar", [...OPTIONS, ...clamp, `--file=${file}`, ...members], { log, signal });
}

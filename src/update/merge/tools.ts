// Some settings take effect only when a tool acts on them. After a merge, these commands do that.
import { Tree } from "../../base/tree.js";
import { readablePath, readRawText } from "../../be/files.js";
import type { Command, Sides, Step } from "./plan.js";
import { ALTERNATIVES, STAT_OVERRIDES } from "./tables.js";

/** A manual choice stays if it is still one of the choices. Otherwise the links follow the priorities. */
const RELINK = `choice=$(readlink "/etc/alternatives/$0") || true
[ "$(head -n 1 "${ALTERNATIVES}/$0")" = manual ] && update-alternatives --quiet --set "$0" "$choice" && exit
update-alternatives --quiet --auto "$0" || ! update-alternatives --list "$0"`;

/** In this order, because a change of owner clears set-id bits. */
const RESTYLE = '[ ! -e "$3" ] || { chown -h -- "${0#\\#}:${1#\\#}" "$3" && { [ -h "$3" ] || chmod -- "0$2" "$3"; }; }';

export function relinkAlternatives(name: string): Command {
  return {
    argv: ["sh", "-ec", RELINK, readablePath(name)],
    failure: `the alternatives for ${readablePath(name)} cannot be set`,
  };
}

/** For each group of alternatives that both sides have changed. */
export function planAlternatives(steps: readonly Step[]): Command[] {
  const merged = steps.filter(({ action, path }) => action === "write" && path.startsWith(`${ALTERNATIVES}/`));
  return merged.map(({ path }) => relinkAlternatives(path.slice(ALTERNATIVES.length + 1)));
}

/** The update's dpkg unpacked its files without knowing the overrides that only the running system has. */
export function planStatOverrides({ roots }: Sides): Command[] {
  const known = [roots.base, roots.update].flatMap((root) => readRawText(root, STAT_OVERRIDES).split("\n"));
  const added = readRawText(roots.running, STAT_OVERRIDES)
    .split("\n")
    .filter((line) => !known.includes(line));
  return added.flatMap((line): Command[] => {
    const [, user = "", group = "", mode = "", path] = /^(\S+) (\S+) ([0-7]+) (\/.*)$/.exec(readablePath(line)) ?? [];
    if (path === undefined) return [];
    return [
      { argv: ["sh", "-ec", RESTYLE, user, group, mode, path], failure: `${path} cannot be given its owner and mode` },
    ];
  });
}

/** If both sides have built an initramfs, neither has all that it should. */
export function planInitramfs(
  { roots }: Sides,
  changes: Readonly<Record<"running" | "update", readonly string[]>>,
): Command[] {
  const hasBuilt = (paths: readonly string[]): boolean => paths.some((path) => path.startsWith("/boot/initrd.img-"));
  if (!hasBuilt(changes.running) || !hasBuilt(changes.update)) return [];
  if (!new Tree(roots.update).exists("/usr/sbin/update-initramfs")) return [];
  return [
    { argv: ["update-initramfs", "-u"], failure: "the initramfs cannot be built with the changes of both systems" },
  ];
}

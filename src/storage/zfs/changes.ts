import { splitSnapshotName } from "../pool.js";
import type { TreePart } from "./host.js";
import type { Session } from "./session.js";

/** No path ends so, since `zfs diff` escapes spaces. */
const FAILED = "it failed";
/** `head` stops a listing that grows too long. It also hides the exit status, so a failure adds a line. */
const DIFF = `{ zfs diff -H "$1" "$2" || echo ${FAILED}; } | head -n "$3"`;

/** Asks `zfs diff` about each pair of file systems. Nothing, if ZFS does not find one to come from the other. */
export async function changeHints(
  { host }: Session,
  snapshot: readonly TreePart[],
  later: readonly TreePart[],
  limit: number,
): Promise<string[] | undefined> {
  const hints: string[] = [];
  for (const { source, path } of later) {
    const prefix = path === "" ? "" : `/${Buffer.from(path).toString("latin1")}`;
    const earlier = snapshot.find((part) => part.path === path)?.source;
    hints.push(prefix);
    if (earlier === undefined) continue;
    const datasets = [...new Set([earlier, source].map((name) => splitSnapshotName(name)[0]))];
    const args = ["-c", DIFF, "sh", earlier, source, String(limit)];
    const { stdout, mountpoints } = await host.runMounted(datasets, "sh", args);
    const lines = stdout.split("\n").filter(Boolean);
    if (lines.length >= limit || lines.at(-1)?.endsWith(FAILED)) return undefined;
    const shown = lines.flatMap((line) => line.split("\t").slice(1));
    for (const inner of parseDiffPaths(shown, mountpoints)) hints.push(prefix + inner);
  }
  return hints;
}

/**
 * Each path starts with a mount point of its file system, and there may be several. A path too many does no harm, so
 * every one that fits is tried.
 */
function parseDiffPaths(shown: readonly string[], mountpoints: readonly string[]): string[] {
  const prefixes = mountpoints.map((path) => Buffer.from(path.replace(/\/$/, "")).toString("latin1"));
  return shown.flatMap((escaped) => {
    const path = escaped.replace(/\\([0-7]{4})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
    const fitting = prefixes.filter((prefix) => path.startsWith(`${prefix}/`));
    return fitting.map((prefix) => path.slice(prefix.length).replace(/\/$/, ""));
  });
}

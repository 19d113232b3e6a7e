import { run } from "../base/run.js";
import { KiB, MiB } from "../base/size.js";
import type { CpioSoftware } from "../manifest/schema/transfers.js";
import type { PlanContext, Transfer } from "./transfer.js";

const OVERLAY = "/run/overlay";
const RECORD_BYTES = 256 * KiB;
const BYTES_PER_SECOND = 200 * MiB;

const METADATA = `--xattrs --xattrs-include='*' --acls --numeric-owner --record-size=${RECORD_BYTES}`;
/** Folders that exist keep their owner and mode: an overlay's `tmp/` or `root/` is only the way to a file. */
const COPY_SCRIPT = `
destination=$1; shift
tar -C ${OVERLAY} -c ${METADATA} --sparse --checkpoint=64 --checkpoint-action='echo=records %u' "$@" . |
  tar -C "$destination" -x ${METADATA} --read-full-records --keep-directory-symlink --no-overwrite-dir`;

/** Copies a folder over the system. The copying runs inside the system, so its links cannot lead to the host. */
export async function planOverlay(software: CpioSoftware, context: PlanContext): Promise<Transfer> {
  const { destination, owners } = software;
  const source = context.document.hostPath(software.source ?? ".");
  const usage = await run("du", ["--summarize", "--block-size=1", "--dereference-args", source], context);
  const installedSize = Number.parseInt(usage.stdout, 10);
  return {
    description: `files from ${source}`,
    packages: [],
    downloadSize: 0,
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: { data: { destination, owners }, paths: [source] },
    async install(system, { progress, ...operation }): Promise<void> {
      system.makeFolder(destination);
      const ownership = owners === "root" ? ["--owner=0", "--group=0"] : [];
      const inside = system.sandbox({ binds: [{ source, target: OVERLAY }] });
      await inside("bash", ["-o", "pipefail", "-c", COPY_SCRIPT, "copy", destination, ...ownership], {
        ...operation,
        onLine: (line) => {
          const records = /^tar: records (\d+)$/.exec(line)?.[1];
          if (records) progress(Math.min(100, (100 * Number(records) * RECORD_BYTES) / installedSize));
        },
      });
    },
  };
}

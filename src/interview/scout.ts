import { temporaryFolder } from "../base/files.js";
import type { Logger } from "../base/log.js";
import { Task } from "../dialogue/task.js";
import type { ManifestDocument } from "../manifest/document.js";
import { poolTypeOf } from "../target/pools.js";
import { requiredPackages } from "../install/packages.js";
import type { Hardware, Sizes } from "./findings.js";

/** Finds the disks and the software's size in the background, and again when asked. */
export class Scout implements AsyncDisposable {
  readonly hardware: Task<Hardware>;
  readonly sizes: Task<Sizes>;
  #measured = "";
  /** For the package lists. */
  #folder: ReturnType<typeof temporaryFolder> | undefined;

  constructor(
    private readonly log: Logger | undefined,
    onChange: () => void,
  ) {
    this.hardware = new Task(onChange);
    this.sizes = new Task(onChange);
  }

  discover(devices: readonly string[] | undefined): void {
    this.hardware.start(async (signal) =>
      (await import("./findings.js")).findHardware(devices, { log: this.log, signal }),
    );
  }

  /** Does nothing if the software is what was measured last, unless told to. */
  measure(document: ManifestDocument, { again = false }: { readonly again?: boolean } = {}): void {
    const { manifest } = document;
    const { software, proxy, target } = manifest;
    const added =
      software[0]?.type === "live" && this.sizes.outcome.state !== "failed"
        ? []
        : requiredPackages(manifest, target.pools.map(poolTypeOf));
    const key = JSON.stringify([software, proxy, added, target.swap]);
    if (key === this.#measured && !again) return;
    this.#measured = key;
    const { path } = (this.#folder ??= temporaryFolder());
    this.sizes.start(async (signal) =>
      (await import("./findings.js")).measureSoftware(document, path, { log: this.log, signal }),
    );
  }

  /** On a live system the lists lie in memory, which the install needs. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.hardware[Symbol.asyncDispose](), this.sizes[Symbol.asyncDispose]()]);
    this.#folder?.[Symbol.dispose]();
    this.#folder = undefined;
  }
}

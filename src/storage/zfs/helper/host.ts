import { closeSync, ftruncateSync, openSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../../base/errors.js";
import type { Operation } from "../../../base/log.js";
import { nonEmpty } from "../../../base/parse.js";
import type { RunResult } from "../../../base/run.js";
import { Scope } from "../../../base/scope.js";
import { Tree } from "../../../base/tree.js";
import type { StreamingTool } from "../../framing.js";
import { parseMountInfo } from "../../../block/mounts.js";
import type { Access, DatasetFiles, PlannedMount } from "../../pool.js";
import { type CommandOptions, makeRunFolder, type MountedResult, type TreePart, type ZfsHost } from "../host.js";
import { HELPER_FILES, requireHelper } from "./image.js";
import { type HelperMachine, startMachine, TRANSFER_SIZE } from "./machine.js";

const DEVICES = "/dev/pool/";

/** The mount points of children cannot be removed, and so stay. The paths keep busybox from using its own tools. */
const UNPACK = `cd "$0"; /bin/find . -mindepth 1 -delete 2>/dev/null
exec /bin/tar --extract --file /dev/transfer --blocking-factor 2048 --numeric-owner --xattrs --xattrs-include='*'`;

/** A tree that the guest has mounted under `/mnt`. */
interface View {
  /** Never used twice, so that our kernel remembers nothing wrong about it. */
  readonly folder: string;
  readonly source: string;
}

/** Does the pool work in a small guest, whose mounts this machine sees through FUSE. */
export class HelperHost implements ZfsHost {
  readonly featureLists: string;
  readonly isPrivate = true;
  readonly #views = new Set<View>();
  #count = 0;

  private constructor(
    helper: string,
    private readonly machine: HelperMachine,
    private readonly devices: readonly string[],
  ) {
    this.featureLists = join(helper, HELPER_FILES.featureLists);
  }

  static async start(devices: readonly string[], { cache, ...operation }: Access): Promise<HelperHost> {
    const helper = await requireHelper(operation, cache);
    operation.log?.info("starting a helper guest, since this machine has no ZFS");
    makeRunFolder();
    return new HelperHost(helper, await startMachine(helper, devices, operation), devices);
  }

  run(command: string, args: readonly string[], options: CommandOptions = {}): Promise<RunResult> {
    return this.machine.channel.start(command, args, options).result;
  }

  start(command: string, args: readonly string[], pipe: "stdin" | "stdout", operation: Operation): StreamingTool {
    return this.machine.channel.start(command, args, operation, pipe);
  }

  deviceThere(device: string): string | undefined {
    const index = this.devices.indexOf(device);
    return index < 0 ? undefined : DEVICES + String(index);
  }

  deviceHere(device: string): string {
    return this.devices[Number(device.slice(DEVICES.length))] ?? device;
  }

  importedAs(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async show(tree: readonly TreePart[]): Promise<DatasetFiles> {
    const view = await this.#mount(tree);
    return { root: join(this.machine.files, view.folder), [Symbol.asyncDispose]: () => this.#unmount([view]) };
  }

  async runMounted(datasets: readonly string[], command: string, args: readonly string[]): Promise<MountedResult> {
    await using scope = new Scope();
    for (const source of datasets) scope.use(await this.show([{ source, path: "" }]));
    const { stdout } = await this.run(command, args);
    const mounts = parseMountInfo((await this.run("cat", ["/proc/self/mountinfo"])).stdout);
    const ours = mounts.filter(({ source }) => datasets.includes(source));
    return { stdout, mountpoints: ours.map(({ mountpoint }) => mountpoint) };
  }

  async planMounts(tree: readonly TreePart[], lasting: boolean): Promise<PlannedMount[]> {
    if (!lasting) return [{ path: "", source: (await this.show(tree)).root }];
    throw new GharialError("no-zfs", "this machine has no ZFS, so it cannot keep a dataset mounted", {
      hint: "`beadm exec NAME -- bash` gives a shell in a boot environment, and needs none.",
    });
  }

  release(dataset: string): Promise<void> {
    const isWithin = ({ source }: View): boolean => `${source.replace("@", "/")}/`.startsWith(`${dataset}/`);
    return this.#unmount([...this.#views].filter(isWithin));
  }

  async unpack(tree: readonly TreePart[], write: (fd: number) => Promise<void>, operation: Operation): Promise<void> {
    const { transfer } = this.machine;
    const view = await this.#mount(tree);
    const fd = openSync(`/proc/self/fd/${transfer}`, "r+");
    try {
      await write(fd);
      await this.run("sh", ["-c", UNPACK, `/mnt/${view.folder}`], operation);
    } finally {
      closeSync(fd);
      for (const size of [0, TRANSFER_SIZE]) ftruncateSync(transfer, size);
      await this.#unmount([view]);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.machine[Symbol.asyncDispose]();
  }

  async #mount(tree: readonly TreePart[]): Promise<View> {
    const view = { folder: String(++this.#count), source: nonEmpty(tree, "datasets to mount")[0].source };
    const here = new Tree(join(this.machine.files, view.folder));
    for (const { source, path } of tree) {
      const at = `/mnt${here.makeFolder(path).slice(this.machine.files.length)}`;
      await this.run("mount", ["-t", "zfs", ...(source.includes("@") ? ["-r"] : []), source, at]);
      this.#views.add(view);
    }
    return view;
  }

  async #unmount(views: readonly View[]): Promise<void> {
    const mounted = views.filter((view) => this.#views.delete(view));
    if (mounted.length > 0) await this.run("umount", ["-l", ...mounted.map(({ folder }) => `/mnt/${folder}`)]);
  }
}

import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import type { ErrorCode } from "../../base/error-codes.js";
import { hasCode, unlessMissing } from "../../base/errors.js";
import { freeSpace, syncPath } from "../../base/files.js";
import { required } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { Scope } from "../../base/scope.js";
import { Tree } from "../../base/tree.js";
import { datasetOf } from "../../be/names.js";
import { findPartition } from "../../block/layout.js";
import type { Workspace, WorkspaceContext, WorkspaceTrees } from "../../engine/index.js";
import type { ManifestDocument } from "../../manifest/document.js";
import type { CpioSoftware } from "../../manifest/schema/software.js";
import { rootOf } from "../../target/plan.js";
import { spaceUsedBy } from "../../target/sizing.js";
import { SHARED_KEYS } from "../../transfer/deb/generated.js";
import { OpenTarget, TARGET } from "../open-target.js";
import type { InstallPlan } from "../plan.js";
import { ROOT, StepSnapshots } from "./snapshots.js";

/** What opening a draft fails with if it is gone, spoilt or someone else's. */
const UNUSABLE: readonly ErrorCode[] = ["no-such-disk", "not-a-disk", "no-pool", "foreign-pool", "mount-failed"];

const IDENTITY_FILES: Readonly<Record<string, RegExp>> = {
  "/etc/ssh": /^ssh_host_.*_key$/,
  "/etc/dropbear": /_host_key$/,
  "/etc/ssl/private": /./,
  "/var/lib/systemd": /^(random-seed|credential\.secret)$/,
};

/** The install's target, as the engine sees it. It keeps secrets and identities out of the step cache. */
export class TargetWorkspace implements Workspace, AsyncDisposable {
  #snapshots: StepSnapshots | undefined;
  /** The datasets and snapshots that the step cache has open. */
  readonly #views = new Scope();

  readonly trees: WorkspaceTrees = {
    folders: (step, context) => this.#folders(step, context),
    veto: (step, context) => this.#veto(step, context),
    ownAttributes: "trusted.gharial*",
  };

  constructor(
    private readonly plan: InstallPlan,
    private readonly target: OpenTarget,
  ) {}

  async snapshot(step: string, context: WorkspaceContext): Promise<boolean> {
    if (!context.data.has(TARGET)) return false;
    await (await this.#open(context)).take(step);
    // The boot partitions have no snapshots, but what a finished step wrote there must last too.
    const { bootDisks } = await this.target.storage(context);
    for (const disk of bootDisks) {
      for (const role of ["esp", "bootPool"] as const) {
        const partition = findPartition(disk, role);
        if (partition) syncPath(await disk.device(partition));
      }
    }
    return true;
  }

  async snapshots(context: WorkspaceContext): Promise<string[] | undefined> {
    if (!context.data.has(TARGET)) return undefined;
    try {
      return [...(await (await this.#open(context)).list()).keys()];
    } catch (error) {
      if (hasCode(error, ...UNUSABLE)) return undefined;
      throw error;
    }
  }

  async rollback(step: string | undefined, context: WorkspaceContext): Promise<void> {
    await this.#views[Symbol.asyncDispose]();
    await this.target.close();
    if (step === undefined) this.plan.destination.discard();
    else await (await this.#open(context)).rollBack(step);
  }

  async keepOnly(steps: readonly string[], context: WorkspaceContext): Promise<void> {
    await this.#views[Symbol.asyncDispose]();
    if (context.data.has(TARGET)) await (await this.#open(context)).keepOnly(steps);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#views[Symbol.asyncDispose]();
  }

  async #open(context: WorkspaceContext): Promise<StepSnapshots> {
    const { environment } = context.data.get(TARGET);
    const { workPool: pool } = await this.target.storage(context);
    if (this.#snapshots?.pool !== pool) {
      this.#snapshots = new StepSnapshots(pool, datasetOf(environment), this.target.ownsSharedDatasets);
    }
    return this.#snapshots;
  }

  async #folders(step: string | undefined, context: WorkspaceContext): Promise<Record<string, string>> {
    const snapshots = await this.#open(context);
    const { pool, environment } = snapshots;
    const live = new Map([
      [ROOT, environment],
      ...(await snapshots.sharedDatasets()).map((name) => [name, name] as const),
    ]);
    const folders: Record<string, string> = {};
    for (const [tree, name] of step === undefined ? live : await snapshots.of(step)) {
      folders[tree] = this.#views.use(await pool.open(name)).root;
    }
    return folders;
  }

  async #veto(step: string, context: WorkspaceContext): Promise<string | undefined> {
    const { plan } = this;
    const snapshots = await this.#open(context);
    const names = [...(await snapshots.of(step)).values()];
    const taken = (await snapshots.pool.list()).snapshots.filter(({ name }) => names.includes(name));
    // An archive would turn it into a plain folder.
    const unplanned = taken
      .flatMap(({ children }) => children)
      .find(
        ({ path }) => !rootOf(plan.target).datasets.inEnvironment.some(({ mountpoint }) => mountpoint === `/${path}`),
      );
    if (unplanned) return `${unplanned.path} is a dataset that the manifest does not name`;
    const root = required((await this.#folders(step, context))[ROOT], "the snapshot of the boot environment");
    return findIdentity(new Tree(root)) ?? lacksRoom(plan);
  }
}

/** Names a secret or an identity of the kind that a script makes, if the system holds one. */
function findIdentity(system: Tree): string | undefined {
  if (system.read("/etc/machine-id")?.match(/[0-9a-f]{32}/)) return "/etc/machine-id holds an id";
  // Every line counts, since a hash is as secret in a comment as in an account.
  if (system.read("/etc/shadow")?.match(/^[^:]*:[^:]*\$/m)) return "/etc/shadow holds a password";
  const [key] = system.read(SHARED_KEYS)?.split("\n") ?? [];
  if (key !== undefined) return `${key} is a secret`;
  for (const [folder, pattern] of Object.entries(IDENTITY_FILES)) {
    const name = unlessMissing(() => readdirSync(system.resolve(folder)))?.find((entry) => pattern.test(entry));
    if (name !== undefined) return `${join(folder, name)} is a secret`;
  }
  return undefined;
}

/** The path in the system of one of an overlay's files that looks like a secret, if any does. */
export async function findSecretIn(overlay: CpioSoftware, document: ManifestDocument): Promise<string | undefined> {
  if (overlay.source === undefined) return undefined;
  const source = `${document.hostPath(overlay.source)}/`;
  const found = async (command: string, ...args: string[]): Promise<string[]> => {
    const { stdout } = await run(command, args, { accept: "any" });
    return stdout
      .split("\0")
      .filter(Boolean)
      .map((path) => join(overlay.destination, relative(source, path)));
  };
  // The search for keys reads every file, so it comes last.
  return (
    (await found("find", source, "-mindepth", "1", "!", "-perm", "-o=r", "-print0", "-quit"))[0] ??
    (await found("find", source, "-type", "f", "-print0")).find((path) => /^\/(root|home)\//.test(path)) ??
    (await found("grep", "-rlIZ", "--devices=skip", "-e", "^-----BEGIN .*PRIVATE KEY", source))[0]
  );
}

/** The image may be on the same disk as the cache, and needs the room more. */
function lacksRoom({ cache, installedSize }: InstallPlan): string | undefined {
  return freeSpace(cache) < 2 * spaceUsedBy(installedSize) ? `${cache} is short of space` : undefined;
}

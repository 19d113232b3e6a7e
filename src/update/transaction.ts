import { statfsSync } from "node:fs";
import { basename } from "node:path";
import { lastFrameOf } from "../base/display.js";
import { GharialError, InputError, InterruptedError } from "../base/errors.js";
import { isNonEmpty, required } from "../base/parse.js";
import { Scope } from "../base/scope.js";
import { formatSize } from "../base/size.js";
import { Tree } from "../base/tree.js";
import { explainingFullPools, lockForChange, remove, sweep } from "../be/change.js";
import { amend, type Environment, EnvironmentList } from "../be/list.js";
import type { PackageChange } from "../be/packages.js";
import type { System } from "../be/system.js";
import { wayOfThisBoot } from "../keys/this-boot.js";
import type * as api from "./api.js";
import type { Stage, UpdateEvent } from "./api.js";
import { chooseName, chooseSource, completeDraft, type Draft, makeDraft, zonesOf } from "./draft.js";
import { type Inspected, inspectChanges } from "./inspect.js";
import { summarizeFailure } from "./log.js";
import { checkSources, managersInChargeOf, PACKAGE_MANAGERS, runCommand } from "./managers/index.js";
import type { Period, UpgradeOptions } from "./managers/manager.js";
import { checkDeadline, settingsOf, type UpdateSettings } from "./settings.js";
import { inWorkspace, type Workspace } from "./workspace.js";

/** The host or one zone, and what has been done there. */
interface Member extends Inspected {
  readonly zone?: string;
  listsFiles: boolean;
  readonly periods: Period[];
  /** Whether its package managers could read their sources before the first change. */
  hadGoodSources?: boolean;
  /** Why one cannot since the latest change. */
  sourcesProblem?: GharialError;
}

/** The clock that stamps files can lag this far behind ours. */
const CLOCK_LAG_MS = 10;

/** `choose` picks what to clone. By default that is the current boot environment, or its waiting update. */
export async function beginUpdate(
  system: System,
  options: api.UpdateOptions,
  choose: (list: EnvironmentList) => Environment = chooseSource,
): Promise<Transaction> {
  options.onEvent?.({ type: "stage", stage: "prepare" });
  await using scope = new Scope();
  scope.use(await lockForChange(system, options));
  const list = await explainingFullPools(system, () => sweep(system));
  const settings = await settingsOf(system, list);
  const source = choose(list);
  const name = chooseName(list, source.facts.carryOver ? source : list.current, options.name);
  const transaction = new Transaction(system, { list, settings, name, options }, scope.move());
  try {
    await transaction.clone(source);
    return transaction;
  } catch (error) {
    await transaction.abandon();
    throw error;
  }
}

interface Start {
  readonly list: EnvironmentList;
  readonly settings: UpdateSettings;
  readonly name: string;
  readonly options: api.UpdateOptions;
}

export class Transaction implements api.UpdateTransaction {
  #rollbackTo: string | undefined;
  #draft: Draft | undefined;
  #members: Member[] = [];
  #inspection: api.Inspection | undefined;
  #failure: unknown;
  #isOpen = true;

  constructor(
    private readonly system: System,
    private readonly start: Start,
    private resources: Scope,
  ) {}

  /** `outer` is disposed of when the transaction ends, after what the transaction itself holds. */
  alsoRelease(outer: Scope): void {
    outer.use(this.resources);
    this.resources = outer;
  }

  get name(): string {
    return this.start.name;
  }

  get zones(): string[] {
    return this.#members.flatMap(({ zone }) => zone ?? []);
  }

  get draft(): Draft {
    if (this.#draft && this.#isOpen) return this.#draft;
    throw new GharialError("update-ended", `the update ${this.name} has been committed or abandoned`);
  }

  async clone(source: Environment): Promise<void> {
    const { list, name, options } = this.start;
    await this.attempt(async () => {
      this.#draft = await makeDraft(this.system, list, source, { ...options, name });
      const { environment } = this.#draft;
      const zones = await zonesOf(this.system, environment);
      this.#members = [[undefined, environment] as const, ...zones].map(([zone, { dataset, origin }]) => ({
        zone,
        dataset,
        origin: required(origin, `the origin of ${dataset}`),
        listsFiles: false,
        periods: [],
      }));
    });
  }

  async upgrade({ only, zones }: Parameters<api.UpdateTransaction["upgrade"]>[0] = {}): Promise<void> {
    const members = this.#members.filter(({ zone }) =>
      zone === undefined ? only !== "zones" : only !== "host" && (zones?.includes(zone) ?? true),
    );
    for (const member of members) {
      await this.#change(member, true, async (workspace) => {
        const managers = managersInChargeOf(new Tree(workspace.root));
        for (const manager of managers) await manager.upgrade(workspace, this.#toolOptions(member));
      });
    }
  }

  async forecast(): Promise<Record<string, string[]>> {
    const lines = new Map<string, string[]>();
    for (const member of this.#members) {
      const changes = await this.#work(member, true, (workspace) => forecastIn(workspace, this.#toolOptions(member)));
      lines.set(member.zone ?? "global", changes);
    }
    return Object.fromEntries(lines);
  }

  async exec(argv: readonly string[], { zone, stdin, stdout, stderr }: api.ExecOptions = {}): Promise<void> {
    if (!isNonEmpty(argv)) throw new InputError("usage", "there is no command to run");
    const { log, signal, env, emit } = this.#toolOptions({ zone });
    const onLine = (line: string): void => emit({ type: "output", line: lastFrameOf(line) });
    const options = { log, signal, env, emit, onLine, stdin, stdout, stderr };
    const isPackageManager = PACKAGE_MANAGERS.some(({ commands }) => commands.includes(basename(argv[0])));
    await this.run((workspace) => runCommand(workspace, argv, options), { zone, isPackageManager });
  }

  async run<T>(
    work: (workspace: Workspace) => Promise<T>,
    { zone, isPackageManager = false }: api.WorkOptions = {},
  ): Promise<T> {
    const member = this.#members.find((one) => one.zone === zone);
    if (!member) throw new InputError("no-such-zone", `the update has no zone "${String(zone)}"`);
    member.listsFiles = true;
    return this.#change(member, isPackageManager, work);
  }

  /** `older` names the boot environment whose software the clone is being given. */
  markAsRollback(older: string): void {
    this.#rollbackTo = older;
    for (const member of this.#members) member.listsFiles = true;
  }

  async inspect(): Promise<api.Inspection> {
    const { environment } = this.draft;
    if (this.#inspection) return this.#inspection;
    this.#announce("inspect");
    return (this.#inspection = await this.attempt(async () => {
      let host: api.Inspection = { packages: [], files: [], zones: [] };
      const zones: api.ZoneChange[] = [];
      for (const member of this.#members) {
        const changes = await inspectChanges(this.system.pool, member);
        if (member.dataset === environment.dataset) host = { ...changes, zones };
        else if (changes.packages.length + changes.files.length > 0)
          zones.push({ zone: required(member.zone, "the zone"), ...changes });
      }
      return host;
    }));
  }

  async commit({
    activate = true,
    confirm,
    skipChecks = [],
    ...given
  }: api.CommitOptions = {}): Promise<api.UpdateResult> {
    const { system, draft } = this;
    const { settings, options } = this.start;
    const deadline = checkDeadline(given.deadline ?? settings.deadline);
    const broken = this.#members.find(({ sourcesProblem }) => sourcesProblem)?.sourcesProblem;
    if (broken) await this.attempt(() => Promise.reject(broken));
    const inspection = await this.inspect();
    const { packages, files, zones } = inspection;
    const isChanged = packages.length + files.length + zones.length > 0 || draft.source.name === this.#rollbackTo;
    const result = {
      name: isChanged ? this.name : null,
      ...inspection,
      source: draft.source.name,
      fallback: draft.current.name,
    };
    if (isChanged) {
      this.#announce("commit");
      const record = {
        deadline,
        log: options.logFile,
        unlockedBy: (await system.pool.runningDataset()) === undefined ? undefined : wayOfThisBoot(),
        needsConfirmation: confirm || undefined,
        skippedChecks: skipChecks.length > 0 ? skipChecks : undefined,
        rollbackTo: this.#rollbackTo,
      };
      await this.attempt(() => completeDraft(system, draft, { settings, record, activate }));
    }
    if (draft.current.facts.failedUpdate) await amend(system, draft.current, { failedUpdate: undefined });
    this.#failure = undefined;
    if (isChanged) await this.#end();
    else await this.abandon();
    return result;
  }

  async abandon(): Promise<void> {
    if (!this.#isOpen) return;
    this.#announce("abandon");
    // An interrupted update must still be cleared away.
    const system = { ...this.system, signal: undefined };
    try {
      const made = (await EnvironmentList.read(system)).all.find(({ name }) => name === this.name);
      if (made) await remove(system, made, this.start.list.state);
      await sweep(system);
      await this.#noteFailure();
    } finally {
      await this.#end();
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.abandon();
  }

  /** Remembers a failure, for `abandon` to note. */
  async attempt<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await explainingFullPools(this.system, work);
    } catch (error) {
      this.#failure = error;
      throw error;
    }
  }

  /** Only the commit refuses broken sources, since a later step may still mend them. */
  #change<T>(member: Member, isPackageManager: boolean, work: (workspace: Workspace) => Promise<T>): Promise<T> {
    const options = this.#toolOptions(member);
    return this.#work(member, isPackageManager, async (workspace) => {
      member.hadGoodSources ??= (await checkSources(workspace, options)) === undefined;
      const result = await work(workspace);
      if (member.hadGoodSources) member.sourcesProblem = await checkSources(workspace, options);
      return result;
    });
  }

  async #work<T>(member: Member, isPackageManager: boolean, work: (workspace: Workspace) => Promise<T>): Promise<T> {
    const { zone, periods } = member;
    const { environment } = this.draft;
    this.#inspection = undefined;
    this.#announce("run");
    if (zone !== undefined) this.start.options.onEvent?.({ type: "zone", zone });
    this.system.log?.info(`working in ${zone === undefined ? environment.name : `the zone ${zone}`}`);
    const watched = async (workspace: Workspace): Promise<T> => {
      await using scope = new Scope();
      const tree = new Tree(workspace.root);
      const watches = PACKAGE_MANAGERS.flatMap((manager) => manager.watchScripts?.(tree) ?? []).map((watch) =>
        scope.use(watch),
      );
      const from = Date.now() - CLOCK_LAG_MS;
      try {
        return await work(workspace);
      } finally {
        periods.push(
          ...watches.flatMap((watch) => watch.periods()),
          ...(isPackageManager ? [{ from, to: Date.now() + 1 }] : []),
        );
      }
    };
    return this.attempt(() =>
      inWorkspace(this.system, member, watched).catch((cause: unknown) => {
        if (zone === undefined || cause instanceof InterruptedError) throw cause;
        throw new GharialError("zone-failed", `the zone ${zone} cannot be updated`, { cause });
      }),
    );
  }

  #toolOptions({ zone }: { readonly zone?: string }): UpgradeOptions {
    const { log, signal } = this.system;
    const { env, onEvent } = this.start.options;
    const emit = (event: UpdateEvent): void =>
      onEvent?.(zone === undefined || event.type === "stage" ? event : { ...event, zone });
    return { log, signal, env, emit, openHost: () => this.system.pool.open(this.draft.environment.dataset) };
  }

  #announce(stage: Stage): void {
    this.start.options.onEvent?.({ type: "stage", stage });
  }

  /** Nobody watches an update that a timer runs, so `status` must be able to tell of its failure. */
  async #noteFailure(): Promise<void> {
    const { list, options } = this.start;
    const error = this.#failure;
    if (error === undefined || error instanceof InterruptedError || options.dryRun) return;
    const failedUpdate = {
      time: new Date().toISOString(),
      reason: summarizeFailure(error, this.system.log),
      log: options.logFile,
    };
    // The pool may be too full even for this note, and the first error matters more.
    await amend(this.system, list.current, { failedUpdate }).catch(() => undefined);
  }

  async #end(): Promise<void> {
    this.#isOpen = false;
    await this.resources[Symbol.asyncDispose]();
  }
}

async function forecastIn(workspace: Workspace, options: UpgradeOptions): Promise<string[]> {
  const changes: string[] = [];
  let bytes = 0;
  for (const manager of managersInChargeOf(new Tree(workspace.root))) {
    const forecast = await manager.forecast(workspace, { ...options, emit: () => undefined });
    changes.push(...forecast.changes.map(formatChange));
    bytes += forecast.bytes;
  }
  const { bavail, bsize } = statfsSync(workspace.root);
  if (bytes <= bavail * bsize) return changes;
  throw new GharialError("no-space", `it needs ${formatSize(bytes)}, and has room for ${formatSize(bavail * bsize)}`, {
    hint: "Free some space in the pool, or raise the quota if there is one.",
  });
}

function formatChange({ name, from, to }: PackageChange): string {
  if (to === null) return `- ${name}`;
  return from === null ? `+ ${name} ${to}` : `M ${name} ${from} -> ${to}`;
}

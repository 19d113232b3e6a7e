import { type InputError, InputErrors, throwProblems } from "../../base/errors.js";
import { waitForLock } from "../../base/lock.js";
import { ToolError } from "../../base/run.js";
import { settleAll } from "../../base/scope.js";
import { MiB } from "../../base/size.js";
import { hostnameOf } from "../../configure/hostname.js";
import { packagesForQuestions } from "../../configure/questions.js";
import { nameOfRequest } from "../../manifest/document.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import { platformOf } from "../../platform/index.js";
import type { Platform } from "../../platform/model.js";
import { hasNativeZfs } from "../../storage/zfs/native.js";
import { type PlanContext, sumOf, type Transfer } from "../transfer.js";
import { bootstrap, scrub } from "./bootstrap.js";
import { namesOf } from "./control.js";
import { GeneratedFiles, noteSharedKeys, reportSharedKeys } from "./generated.js";
import { HostApt } from "./host-apt.js";
import { writeLogins } from "./logins.js";
import { buildOwnPackage } from "./own-package.js";
import { type Request, rememberResolution, resolveGivingWay, updateLists } from "./resolve.js";
import { readReleases, reviewSources } from "./review.js";
import { archiveOf } from "./scratch-system.js";
import { AptSources } from "./sources.js";
import { type DebPackage, DebStore, isLocal, readLocalPackage } from "./store.js";
import { buildZfsHelper } from "./zfs-helper.js";
import {
  buildZfsModule,
  roomToBuild,
  withZfsComponent,
  withZfsModules,
  ZFS_SOURCE,
  zfsModulesOf,
} from "./zfs-module.js";

const BYTES_PER_SECOND = 12 * MiB;

/** Resolves a Debian system against the signed package lists. */
export async function planDebian(entry: DebSoftware, context: PlanContext): Promise<Transfer> {
  const needsZfs = context.requiredPackages.includes(ZFS_SOURCE);
  const software = needsZfs ? withZfsComponent(entry) : entry;
  const { suite, recommends } = software;
  const platform = platformOf(context.document.manifest);
  const { architecture } = platform;
  const sources = await AptSources.from(software, context);
  const apt = await HostApt.create(sources, architecture, context.cache, context);
  using _lock = await waitForLock(apt.folder, { signal: context.signal });
  const [local] = await settleAll([readLocalPackages(software, platform, context), updateLists(apt, context)]);
  const required = [
    ...context.requiredPackages,
    ...(sources.usesTls ? ["ca-certificates"] : []),
    // A system that was built elsewhere does without these, and asks for less.
    ...(context.forZone ? [] : packagesForQuestions(context.document.manifest.system)),
  ];
  const request = {
    software,
    local: local.packages,
    names: requestedNames(software, platform, local.packages, required, context),
  };
  const question = [architecture.name, request.names, request.local, recommends, context.held];
  const resolve = (): Promise<DebPackage[]> => resolveGivingWay(apt, request, context);
  const packages = await rememberResolution(apt, question, resolve).catch((error: unknown) => {
    throw error instanceof InputErrors ? new InputErrors([...local.problems, ...error.problems]) : error;
  });
  throwProblems(local.problems);
  const releases = await readReleases(apt, sources, context);

  const store = new DebStore(context.cache);
  const modules = zfsModulesOf(packages, architecture, context.cache);
  const automatic = automaticPackages(packages, request);
  const files = sources.installedFiles();
  if (!recommends) files.set("/etc/apt/apt.conf.d/80recommends", 'APT::Install-Recommends "false";\n');
  const installedSize = sumOf(packages, (deb) => deb.installedSize);
  const hostname = hostnameOf(context.document.manifest);
  let showsHostname = true;
  return {
    description: `Debian ${suite} from ${sources.archiveUrl}`,
    packages: packages.map(({ name, version, size, installedSize }) => ({ name, version, size, installedSize })),
    downloadSize: sumOf(packages, (deb) => (isLocal(deb) ? 0 : store.missingBytes(deb))),
    cacheSize: store.roomFor(packages) + roomToBuild(modules),
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: { data: { packages: packages.map((deb) => deb.sha256), automatic, files: [...files] }, paths: [] },
    async download(transfer): Promise<void> {
      await store.fetch(packages, apt, transfer);
      const archive = archiveOf(software, apt, context);
      for (const module of modules) await buildZfsModule(module, archive, transfer);
      if (needsZfs && modules[0] && !(await hasNativeZfs())) await buildZfsHelper(modules[0], archive, transfer);
    },
    async install(system, transfer): Promise<void> {
      const start = new Date();
      await withZfsModules(modules, system, transfer, () =>
        bootstrap(system, { architecture, packages, automatic, store, hostname }, transfer),
      );
      scrub(system);
      const generated = await GeneratedFiles.since(start, system, transfer);
      const trace = generated.traceOf(hostname);
      showsHostname = trace !== undefined;
      if (trace) transfer.log?.info(`because of ${trace}, a machine of another name installs its packages anew`);
      noteSharedKeys(system, generated.keys());
      for (const [path, content] of files) system.write(path, content);
    },
    showsHostname: () => showsHostname,
    writeSecrets: (system) => writeLogins(system, sources.secrets("system")),
    async review(system, operation): Promise<void> {
      reportSharedKeys(system, operation);
      await reviewSources(system, { written: files, releases }, operation);
    },
  };
}

/** The manifest's .deb files, and Gharial itself unless it is one of them. */
async function readLocalPackages(
  { debs }: DebSoftware,
  platform: Platform,
  { document, path, cache, forZone, log, signal }: PlanContext,
): Promise<{ packages: DebPackage[]; problems: InputError[] }> {
  const native = platform.architecture.name;
  const packages: DebPackage[] = [];
  const problems: InputError[] = [];
  for (const [index, file] of debs.entries()) {
    const refuse = (message: string, cause?: string): number =>
      problems.push(document.problem([...path, "debs", index], `${file} ${message}`, { cause }));
    try {
      const deb = await readLocalPackage(document.hostPath(file), { log, signal });
      const { Architecture = "no architecture" } = deb.control;
      if (![native, "all"].includes(Architecture)) refuse(`is for ${Architecture}, not ${native}`);
      else if (packages.some(({ name }) => name === deb.name)) refuse(`is a second copy of ${deb.name}`);
      else packages.push(deb);
    } catch (error) {
      if (!(error instanceof ToolError)) throw error;
      refuse("is not a Debian package", error.output);
    }
  }
  if (!forZone && !packages.some(({ name }) => name === "gharial")) {
    packages.push(await readLocalPackage(await buildOwnPackage(platform, cache, { log, signal }), { log, signal }));
  }
  return { packages, problems };
}

function requestedNames(
  { install }: DebSoftware,
  { release, architecture }: Platform,
  local: readonly DebPackage[],
  required: readonly string[],
  { forZone }: PlanContext,
): string[] {
  const localNames = local.map(({ name }) => name);
  const named = [...install.map(nameOfRequest), ...localNames];
  const kernels = named.filter((name) => name.startsWith("linux-image-"));
  const headers = (kernels.length > 0 ? kernels : [architecture.kernel]).map((name) =>
    name.replace("-image-", "-headers-").replace(/-unsigned$/, ""),
  );
  const added = [
    "apt",
    ...release.basePackages,
    ...(kernels.length > 0 || forZone ? [] : [architecture.kernel]),
    ...(required.includes(ZFS_SOURCE) ? headers : []),
    ...required,
  ];
  return [...install.filter((one) => !localNames.includes(one)), ...added.filter((name) => !named.includes(name))];
}

function automaticPackages(packages: readonly DebPackage[], { names }: Request): string[] {
  const requested = new Set(names.map(nameOfRequest));
  const isRequested = (deb: DebPackage): boolean =>
    isLocal(deb) || deb.control.Priority === "required" || namesOf(deb.control).some((name) => requested.has(name));
  return packages.filter((deb) => !isRequested(deb)).map(({ name }) => name);
}

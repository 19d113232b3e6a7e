import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { unpackDatastream } from "../../archive/svr4-datastream.js";
import { InputError } from "../../base/errors.js";
import { makeFolders, temporaryFolder } from "../../base/files.js";
import type { Operation } from "../../base/log.js";
import { Scope } from "../../base/scope.js";
import { didYouMean } from "../../base/suggest.js";
import { hostnameOf } from "../../configure/hostname.js";
import type { Svr4Software } from "../../manifest/schema/software.js";
import { BYTES_PER_SECOND, USUAL_EXPANSION } from "../archive/plan.js";
import { checking, findSource } from "../archive/source.js";
import { byteMeter, type PlanContext, type PlannedPackage, sumOf, type Transfer } from "../transfer.js";
import { addPackage, removePackage } from "./install.js";
import { readPackage, type Svr4Package } from "./package.js";
import { Records } from "./records.js";

/** Packages are checked before any disk is touched: at once if they are here, and else after their download. */
export async function planSvr4(software: Svr4Software, context: PlanContext): Promise<Transfer> {
  const { destination, install, remove } = software;
  const hostname = hostnameOf(context.document.manifest);
  const response = software.response === undefined ? undefined : context.document.hostPath(software.response);
  const source =
    software.source === undefined || install.length === 0
      ? undefined
      : await findSource(software.source, software.sha256, context);
  const open = async (scope: Scope, { log, signal }: Operation): Promise<Svr4Package[]> => {
    if (!source) return [];
    return checking(source, context, async () => {
      const folder = await packageFolder(source.path, context.cache, scope, { log, signal });
      return readPackages(folder, install, response, signal);
    });
  };
  const list = async (operation: Operation): Promise<PlannedPackage[]> => {
    await using scope = new Scope();
    const found = await open(scope, operation);
    return found.map(({ name, parameters, size }) => ({
      name,
      version: parameters.VERSION ?? "",
      size,
      installedSize: size,
    }));
  };

  const packages = source?.download ? [] : await list(context);
  const downloadSize = source?.downloadSize ?? 0;
  const installedSize = sumOf(packages, ({ size }) => size) + USUAL_EXPANSION * downloadSize;
  return {
    description: source ? `SVR4 packages from ${source.description}` : `the removal of ${remove.join(", ")}`,
    // The step cache goes by this list, which must not depend on whether a download has happened yet.
    packages: source?.isRemote ? [] : packages,
    downloadSize,
    installedSize,
    estimate: installedSize / BYTES_PER_SECOND,
    inputs: {
      data: { source: source?.inputs.data, destination, install, remove, hostname },
      paths: [...(source?.inputs.paths ?? []), ...(response === undefined ? [] : [response])],
    },
    async download(transfer): Promise<void> {
      if (!source?.download) return;
      await source.download(transfer);
      await list(transfer);
    },
    async install(system, transfer): Promise<void> {
      await using scope = new Scope();
      const { log, signal } = transfer;
      const root = { system, records: new Records(system, destination), hostname, log, signal };
      const found = await open(scope, transfer);
      const onContent = byteMeter(
        "Adding SVR4 packages",
        sumOf(found, ({ size }) => size),
        transfer,
      );
      for (const one of found) await addPackage(one, root, onContent);
      for (const name of remove) await removePackage(name, root);
    },
  };
}

async function packageFolder(source: string, cache: string, scope: Scope, operation: Operation): Promise<string> {
  if (statSync(source).isDirectory()) return source;
  // The temporary folder may be in memory, and too small.
  const parent = join(cache, "archives");
  makeFolders(parent, 0o700);
  const { path } = scope.use(temporaryFolder(parent));
  await unpackDatastream(source, path, operation);
  return path;
}

async function readPackages(
  folder: string,
  wanted: readonly string[],
  response: string | undefined,
  signal?: AbortSignal,
): Promise<Svr4Package[]> {
  const available = readdirSync(folder)
    .filter((name) => existsSync(join(folder, name, "pkginfo")))
    .sort();
  if (available.length === 0) throw new InputError("no-such-package", "it holds no SVR4 package");
  const packages: Svr4Package[] = [];
  for (const name of new Set(wanted.flatMap((one) => (one === "all" ? available : one)))) {
    if (!available.includes(name)) {
      throw new InputError("no-such-package", `it has no package ${name}`, { hint: didYouMean(name, available) });
    }
    packages.push(await readPackage(join(folder, name), response, signal));
  }
  return packages;
}

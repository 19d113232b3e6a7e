import { existsSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { describeError, type InputError, throwProblems } from "../../base/errors.js";
import type { Operation } from "../../base/log.js";
import { wordsOf } from "../../base/parse.js";
import { run } from "../../base/run.js";
import type { ManifestDocument } from "../../manifest/document.js";
import { inspectManifest } from "../../manifest/load.js";
import type { Build } from "../../manifest/schema/build.js";

type Configuration = Build["configurations"][number];

/** What the `configuration` elements of a constructor manifest come to. */
export interface Configurations {
  readonly profiles: string[];
  /** Files of this machine, and where they go in the system. */
  readonly files: { readonly source: string; readonly path: string }[];
}

/** Validates each on this machine, before the build starts. */
export async function readConfigurations(document: ManifestDocument, operation: Operation): Promise<Configurations> {
  const result: Configurations = { profiles: [], files: [] };
  const problems: InputError[] = [];
  for (const [index, configuration] of (document.manifest.build?.configurations ?? []).entries()) {
    const { type, destination, validator } = configuration;
    const problem = (message: string, cause?: string): InputError =>
      document.problem(["build", "configurations", index], message, { cause });
    const source = document.locate(configuration.source);
    if (typeof source !== "string" || !statSync(source, { throwIfNoEntry: false })?.isFile()) {
      problems.push(problem(`there is no file ${configuration.source} on this machine`));
      continue;
    }
    const cause = await objectionTo(source, configuration, document, operation);
    const refusal = cause === undefined ? undefined : problem(`${source} did not pass its validation`, cause);
    if (refusal && validator?.onError === "stop") problems.push(refusal);
    else if (refusal) operation.log?.warning(describeError(refusal));

    if (destination !== undefined) {
      result.files.push({ source, path: join("/", destination, destination.endsWith("/") ? basename(source) : "") });
    } else if (type === "sysconf" || type === "network") result.profiles.push(source);
    else operation.log?.warning(describeError(problem(`${source} has no dest, so it is only validated`)));
  }
  throwProblems(problems);
  return result;
}

async function objectionTo(
  source: string,
  { validator }: Configuration,
  document: ManifestDocument,
  { log, signal }: Operation,
): Promise<string | undefined> {
  if (validator?.path === undefined) return undefined;
  const program = document.hostPath(validator.path);
  if (!existsSync(program)) {
    if (basename(program) !== "svccfg") return `there is no validator ${program}`;
    // Solaris checks profiles with that. Here, `gharial check` does.
    return (await inspectManifest(source)).problems.map(describeError).join("\n") || undefined;
  }
  const args = [...wordsOf(validator.args), source];
  const options = { log, signal, cwd: document.folder, accept: "any", onLine: () => undefined } as const;
  const { status, stderr } = await run(program, args, options);
  return status === 0 ? undefined : stderr || `${program} failed with status ${status}`;
}

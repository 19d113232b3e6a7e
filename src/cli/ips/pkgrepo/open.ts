import { GharialError } from "../../../base/errors.js";
import { Repository } from "../../../ips/repository/repository.js";
import { localPath, openSource, type Source } from "../../../ips/transport/source.js";
import type { CommandContext } from "../../command.js";
import { type Arguments, usageError } from "../arguments.js";
import { connectionIn, repositoryIn } from "../repository-options.js";

export function sourceIn(args: Arguments, context: CommandContext): Promise<Source> {
  return openSource(repositoryIn(args), connectionIn(args, context));
}

export function localRepository(args: Arguments): Repository {
  return Repository.open(pathOf(repositoryIn(args)));
}

export function pathOf(location: string): string {
  const path = localPath(location);
  if (path === undefined) throw usageError("this works only on a repository on this machine");
  return path;
}

/** The publishers that are named, all of which must exist. No name, or `all`, means every one. */
export function publishersIn(repository: Repository, names: readonly string[]): string[] {
  if (names.length === 0 || names.includes("all")) return repository.publishers();
  const unknown = names.find((name) => !repository.hasPublisher(name));
  if (unknown !== undefined)
    throw new GharialError("unknown-publisher", `the repository has no publisher "${unknown}"`);
  return [...new Set(names)];
}

import { GharialError } from "../../base/errors.js";
import { Repository } from "../../ips/repository/repository.js";
import { localPath, openSource } from "../../ips/transport/location.js";
import type { ConnectionOptions, Source } from "../../ips/transport/source.js";
import type { CommandContext } from "../command.js";
import { type Arguments, type Options, usageError } from "./arguments.js";

export const REPOSITORY: Options = { "-s REPOSITORY": "A path or a URL; by default PKG_REPO" };
export const CLIENT_CERTIFICATE: Options = {
  "--key FILE": "The key of a client certificate for HTTPS",
  "--cert FILE": "That certificate",
};
export const NO_LISTING: Options = {
  "--no-catalog": "Leave the catalog as it is",
  "--no-index": "Leave the search index as it is",
};

export const PUBLISHERS: Options = { "-p PUBLISHER": "Only this publisher; all is every one" };

export function repositoryIn(args: Arguments, option: string = "-s", variable: string = "PKG_REPO"): string {
  const location = args.get(option) ?? process.env[variable];
  if (location) return location;
  throw usageError(`name a repository with ${option}, or in ${variable}`);
}

export function connectionIn(
  args: Arguments,
  { log, signal }: CommandContext,
  prefix: string = "--",
): ConnectionOptions {
  return { log, signal, sslKey: args.get(`${prefix}key`), sslCert: args.get(`${prefix}cert`) };
}

export function listingIn(args: Arguments): { catalog: boolean; index: boolean } {
  return { catalog: !args.has("--no-catalog"), index: !args.has("--no-index") };
}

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

import { parseList } from "../formats/ini.js";
import { readStoredAttrs } from "./catalog-files.js";
import type { Repository } from "./repository.js";

export interface PublisherStatus {
  readonly "last-catalog-update": string | null;
  readonly "package-count": number;
  readonly "package-version-count": number;
  readonly status: string;
}

/** As a depot's `status/0` has it. */
export interface RepositoryStatus {
  /** Values by name, by section. */
  readonly configuration: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
  readonly publishers: Readonly<Record<string, PublisherStatus>>;
  readonly status: string;
  readonly version: number;
}

export function repositoryStatus(repository: Repository): RepositoryStatus {
  const sections = [...repository.settings()].filter(([title]) => title !== "CONFIGURATION");
  const configuration = sections.map(([title, values]) => [title, Object.fromEntries([...values].map(typed))] as const);
  const publishers = repository.publishers().map((name): [string, PublisherStatus] => {
    const attrs = readStoredAttrs(repository, name);
    const counts = {
      "package-count": attrs?.["package-count"] ?? 0,
      "package-version-count": attrs?.["package-version-count"] ?? 0,
    };
    return [name, { "last-catalog-update": attrs?.["last-modified"] ?? null, ...counts, status: "online" }];
  });
  return {
    configuration: Object.fromEntries(configuration),
    publishers: Object.fromEntries(publishers),
    status: "online",
    version: 4,
  };
}

function typed([name, text]: [string, string]): [string, unknown] {
  if (name === "version") return [name, Number(text)];
  if (name === "check-certificate-revocation") return [name, text.toLowerCase() === "true"];
  return [name, /^\[.*\]$/.test(text) ? parseList(text) : text];
}

import { required, splitOnce } from "../base/parse.js";
import { Applicant, compile, explainFailure, kindsOf, PRECEDENCE, rankOf } from "./criteria.js";
import type { FactName, Facts } from "./facts.js";
import type { Entry, EntryKind, Service } from "./model.js";

export interface Choice {
  readonly manifest: Entry | undefined;
  /** In the order in which they are laid over it: the most particular last. */
  readonly profiles: readonly Entry[];
}

export interface Reason {
  readonly kind: EntryKind;
  readonly name: string;
  readonly isChosen: boolean;
  readonly why: string;
}

interface Candidate {
  readonly entry: Entry;
  readonly rank: number;
  readonly firstFailure: (client: Applicant) => FactName | undefined;
}

/** Entries that name one machine are looked up, so that there can be one for each machine of a large site. */
class Candidates {
  readonly #byValue = new Map<string, Candidate[]>();
  readonly #others: Candidate[] = [];

  constructor(entries: readonly Entry[]) {
    for (const entry of entries) {
      const { mac, ipv4, hostname } = entry.criteria;
      const candidate = { entry, rank: rankOf(entry.criteria), firstFailure: compile(entry.criteria) };
      const single = [mac, ipv4].find((range) => range && range[0] === range[1])?.slice(1);
      const keys = single ?? hostname?.map(shortName);
      if (!keys) this.#others.push(candidate);
      for (const key of new Set(keys)) this.#byValue.set(key, [...(this.#byValue.get(key) ?? []), candidate]);
    }
  }

  /** The lowest rank first. */
  matching(client: Applicant): Candidate[] {
    const { mac, ipv4, hostname } = client.facts;
    const keys = [mac, ipv4, hostname && shortName(hostname)].filter((key) => key !== undefined);
    const named = keys.flatMap((key) => this.#byValue.get(key) ?? []);
    const matches = ({ firstFailure }: Candidate): boolean => firstFailure(client) === undefined;
    return [...named.filter(matches), ...this.#others.filter(matches)].sort(
      (a, b) => a.rank - b.rank || (a.entry.name < b.entry.name ? -1 : 1),
    );
  }
}

function shortName(hostname: string): string {
  return splitOnce(hostname, ".")[0];
}

/** Decides what the clients of one service get. */
export class Chooser {
  readonly #manifests: Candidates;
  readonly #profiles: Candidates;
  readonly #default: Entry | undefined;

  constructor(private readonly service: Service) {
    this.#manifests = new Candidates(service.manifest.filter(({ criteria }) => rankOf(criteria) > 0));
    this.#profiles = new Candidates(service.profile);
    this.#default = service.manifest.find(({ name }) => name === service.defaultManifest);
  }

  choose(facts: Facts): Choice {
    const client = new Applicant(facts);
    return {
      manifest:
        this.#manifests.matching(client).at(-1)?.entry ?? (facts.zonename === undefined ? this.#default : undefined),
      profiles: this.#profiles.matching(client).map(({ entry }) => entry),
    };
  }

  /** A reason for each manifest and profile. */
  explain(facts: Facts): Reason[] {
    const { manifest, profiles } = this.choose(facts);
    const why = (kind: EntryKind, entry: Entry): string => {
      const { criteria } = entry;
      const failed = compile(criteria)(new Applicant(facts));
      const isUnconditional = rankOf(criteria) === 0;
      if (entry === manifest && (failed ?? isUnconditional)) return "it is the default, and no other matches";
      if (failed) return explainFailure(criteria, failed, facts);
      if (isUnconditional)
        return kind === "profile" ? "it has no criteria" : "it has no criteria, and so serves only as the default";
      if (kind === "profile" || entry === manifest) return `it matches by ${kindsOf(criteria).join(", ")}`;
      const winner = required(manifest, "the chosen manifest");
      const deciding = PRECEDENCE.find((name) => winner.criteria[name] && !criteria[name]);
      return `it matches, but ${winner.name} takes precedence by ${deciding ?? "its name"}`;
    };
    return (["manifest", "profile"] as const).flatMap((kind) =>
      this.service[kind].map((entry) => ({
        kind,
        name: entry.name,
        isChosen: entry === manifest || profiles.includes(entry),
        why: why(kind, entry),
      })),
    );
  }
}

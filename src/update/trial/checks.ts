// Compares a system on trial with the record of the one before it.
import { Tree } from "../../base/tree.js";
import type { Versions } from "../../be/packages.js";
import { installedVersions } from "../managers/index.js";
import type { CheckName } from "../settings.js";
import { isOutside, type Listener, type Probe, type Unit } from "./probe.js";
import { isRestarting, type Port, type Serving } from "./record.js";

export interface Complaint {
  readonly check: CheckName;
  readonly reason: string;
  /** Waiting longer cannot help. */
  readonly isFinal?: boolean;
  /** What should mend it is still at work, so that only the deadline limits the wait. */
  readonly isUnderWay?: boolean;
}

/** So many restarts, while the trial looks on, make a crash loop. */
const LOOP = 3;

/** Each method looks once. The caller asks again until there is no complaint. */
export class Checks {
  /** The restarts of each service when it was first seen, and when it last was. */
  readonly #restarts = new Map<string, { readonly first: number; last: number }>();
  #quietUntil: number | undefined;
  #installed: Versions | undefined;

  constructor(
    private readonly probe: Probe,
    private readonly before: Serving,
    private readonly enabled: readonly CheckName[],
    /** For how long no service may crash, in milliseconds. */
    private readonly quietMs: number,
  ) {}

  /** With `earlyOnly`, just what needs none of the services that are held back. */
  async network(earlyOnly: boolean): Promise<Complaint[]> {
    const isDue = ({ isEarly }: { isEarly: boolean }): boolean => isEarly || !earlyOnly;
    const wantedLinks = this.enabled.includes("addresses") ? this.before.links.filter(isDue) : [];
    const wantedRoutes = this.enabled.includes("route") ? this.before.routes.filter(isDue) : [];
    const links = wantedLinks.length > 0 ? await this.probe.links() : [];
    const routes = wantedRoutes.length > 0 ? await this.probe.defaultRoutes() : [];
    const addresses = wantedLinks.flatMap(({ name, mac, kind, families }) => {
      // A new kernel or udev can give a card another name.
      const same = links.filter(
        (link) => link.name === name || (kind === undefined && mac !== undefined && link.mac === mac),
      );
      const missing = families.filter((family) => !same.some((link) => link.families.includes(family)));
      return missing.length > 0 ? [`${name} has no ${missing.join(" or ")} address`] : [];
    });
    const lost = wantedRoutes.filter(({ family }) => !routes.some((route) => route.family === family));
    return [
      ...addresses.map((reason): Complaint => ({ check: "addresses", reason })),
      ...lost
        .slice(0, 1)
        .map(({ family }): Complaint => ({ check: "route", reason: `there is no default ${family} route` })),
    ];
  }

  async ssh(): Promise<Complaint[]> {
    const wanted = this.enabled.includes("ssh") ? this.before.ports.filter(({ isSsh }) => isSsh) : [];
    const listeners = wanted.length > 0 ? await this.probe.listeners() : [];
    const complaints: Complaint[] = [];
    for (const port of wanted) {
      const listener = listeners.find((one) => serves(one, port));
      if (listener && (await this.probe.answersSsh(listener))) continue;
      complaints.push(await this.#about(port, "ssh", `the SSH server does not answer on port ${port.port}`));
    }
    return complaints;
  }

  async ports(): Promise<Complaint[]> {
    const wanted = this.enabled.includes("ports") ? this.before.ports.filter(({ isSsh }) => !isSsh) : [];
    const listeners = wanted.length > 0 ? await this.probe.listeners() : [];
    const complaints: Complaint[] = [];
    for (const port of wanted) {
      if (listeners.some((listener) => serves(listener, port)) || this.#isRemoved(port)) continue;
      const reach = port.isOutside ? " for other machines" : "";
      complaints.push(
        await this.#about(port, "ports", `nothing listens${reach} on ${port.protocol} port ${port.port}`),
      );
    }
    return complaints;
  }

  async crashLoops(now: number): Promise<Complaint[]> {
    if (!this.enabled.includes("crash-loops")) return [];
    const check = "crash-loops";
    const complaints: Complaint[] = [];
    this.#quietUntil ??= now + this.quietMs;
    for (const [name, unit] of await this.probe.units(["*.service"], ["NRestarts", "SubState"])) {
      // A getty restarts after each login.
      if (this.before.loops.includes(name) || name.includes("getty")) continue;
      const count = Number(unit.NRestarts ?? 0);
      const seen = this.#restarts.get(name) ?? { first: count, last: 0 };
      if (count > seen.last || isRestarting(unit)) {
        // A service that has crashed once must stay up for longer.
        this.#quietUntil = now + LOOP * this.quietMs;
        complaints.push({
          check,
          reason: `${name} keeps crashing and restarting`,
          isFinal: count - seen.first >= LOOP,
        });
      }
      this.#restarts.set(name, { ...seen, last: count });
    }
    if (complaints.length > 0 || now >= this.#quietUntil) return complaints;
    return [{ check, reason: "its services had not yet run for long enough", isUnderWay: true }];
  }

  /** Says what has become of the port's unit. */
  async #about({ unit }: Port, check: CheckName, lack: string): Promise<Complaint> {
    const [state] = (await this.probe.units([unit], ["LoadState", "ActiveState", "Job"])).values();
    const { LoadState = "not-found", ActiveState = "inactive", Job }: Partial<Unit> = state ?? {};
    const shown = LoadState === "loaded" ? ActiveState : LoadState.replace("-", " ");
    return { check, reason: `${lack}: ${unit} is ${shown}`, isUnderWay: Job !== undefined };
  }

  #isRemoved({ packages }: Port): boolean {
    const installed = (this.#installed ??= installedVersions(new Tree(this.probe.root)));
    return packages.some((name) => !installed.has(name));
  }
}

function serves(listener: Listener, port: Port): boolean {
  const isSame = listener.port === port.port || (port.isAnyNumber === true && listener.unit === port.unit);
  return isSame && listener.protocol === port.protocol && (isOutside(listener) || !port.isOutside);
}

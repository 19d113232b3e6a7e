import { posix } from "node:path";
import { attributeValues } from "../formats/manifest.js";
import { isPayloadName, payloadActions, payloadName, payloadsOf, sha1 } from "../formats/payloads.js";
import { CONFIG_FILE, formatConfig, formatState, type Image, STATE_FILE } from "../image/image.js";
import { formatParent, PARENT_FILE } from "../linked/parent.js";
import { type Delivered, keptPayloadKey, pkginfoPath } from "../plan/claims.js";
import type { PackageChange, Plan } from "../plan/plan.js";
import type { Fetcher } from "../transport/fetcher.js";
import { retainedAfter } from "./preserve.js";
import type { Transaction } from "./transaction.js";

/** Stages the image's records as they are to be: its packages, their manifests, licences and certificates. */
export async function stageRecords(
  tx: Transaction,
  image: Image,
  plan: Plan,
  fetcher: Pick<Fetcher, "read">,
): Promise<void> {
  const placeOf = (...parts: string[]): string => posix.join(image.metadata, ...parts);
  const packages = new Map(image.state.packages);
  const now = new Date().toISOString();
  for (const change of plan.packages) {
    const { from, to, manifest } = change;
    if (from && from !== to) {
      packages.delete(from.name);
      tx.remove(placeOf("manifests", from.entry.hash));
    }
    if (!to || !manifest) continue;
    const entry = { ...to.entry, hash: sha1(manifest.bytes) };
    const retained = retainedAfter(image, change);
    packages.set(to.name, { ...to, entry, installed: from?.installed ?? now, updated: from && now, retained });
    tx.write(placeOf("manifests", entry.hash), manifest.bytes);
  }
  await stageKeptPayloads(tx, plan, fetcher, (name) => placeOf("payloads", name));
  for (const [file, text] of plan.claims.changedFiles()) tx.write(placeOf(file), text);
  tx.write(placeOf(STATE_FILE), formatState({ packages, mediations: plan.mediations }));
  if (plan.parent) tx.write(placeOf(PARENT_FILE), formatParent(plan.parent));
  if (formatConfig(plan.config) !== formatConfig(image.config))
    tx.write(placeOf(CONFIG_FILE), formatConfig(plan.config));
}

/** A legacy action makes the package known to SVR4 tools. */
export function stagePkginfo(tx: Transaction, image: Image, plan: Plan, { owner, action }: Delivered): void {
  const { after = [] } = plan.packages.find(({ to }) => to === owner) ?? {};
  const defaults = {
    arch: image.filter.variant("variant.arch"),
    basedir: "/",
    category: "system",
    name: attributeValues(after, "pkg.summary")[0],
    pkginst: action.key,
    version: owner.version.toString(),
  };
  const given = ["pkg", "desc", "hotline", "pstamp", "sunw_prodvers", "vendor"].map(
    (name) => [name, undefined] as const,
  );
  const lines = [...given, ...Object.entries(defaults)].flatMap(([name, standard]) => {
    const value = action.get(name) ?? standard;
    return value ? `${name.toUpperCase()}=${value}\n` : [];
  });
  tx.write(tx.resolve(pkginfoPath(action.key)), lines.join(""));
}

/** Licences and certificates are kept so that `info` and `verify` need no publisher. */
async function stageKeptPayloads(
  tx: Transaction,
  { packages, claims }: Plan,
  fetcher: Pick<Fetcher, "read">,
  placeOf: (name: string) => string,
): Promise<void> {
  const kept = (actions: PackageChange["after"]): PackageChange["after"] =>
    actions.filter(({ type }) => type === "license" || type === "signature");
  for (const { to, before, after } of packages) {
    for (const name of kept(before).flatMap(payloadsOf).filter(isPayloadName)) {
      if (claims.on(keptPayloadKey(name)).length === 0) tx.remove(placeOf(name));
    }
    for (const action of kept(after).flatMap(payloadActions)) {
      const place = placeOf(payloadName(action));
      if (to && !tx.fileAt(place)) tx.write(place, await fetcher.read(to.publisher, action));
    }
  }
}

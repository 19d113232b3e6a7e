// Brings the host's rules and forwarding in line with the zones that are behind NAT now.
import { unlinkSync } from "node:fs";
import { join } from "node:path";
import { readIfPresent, removeFile, writeFileAtomic } from "../../../base/files.js";
import type { Operation } from "../../../base/log.js";
import { run } from "../../../base/run.js";
import { isAlive, RUNTIME_FOLDER } from "../record.js";
import { forgetUntranslatedFlows } from "./flows.js";
import { findUplinks, isRouter, setForwarding } from "./forwarding.js";
import { lockNat, natZones, thisNetwork } from "./leases.js";
import { hostLinkOf, TABLE } from "./names.js";
import { formatRuleset, REMOVE_TABLE } from "./ruleset.js";

interface Applied {
  /** The interfaces on which we have switched forwarding on. */
  readonly uplinks: readonly string[];
  /** What we last gave nft, and how it then listed the table. */
  readonly script?: string;
  readonly listing?: string;
}

/** It changes nothing if all is in place, so it can be called at any time. */
export async function applyNat(operation: Operation): Promise<void> {
  using _lock = await lockNat(operation);
  const file = join(RUNTIME_FOLDER, `nat-${thisNetwork()}.json`);
  // The host's firewall can include this one, and its reload then leaves no moment without our table.
  const scriptFile = join(RUNTIME_FOLDER, `nat-${thisNetwork()}.nft`);
  const text = readIfPresent(file);
  const before = text === undefined ? undefined : (JSON.parse(text) as Applied);
  const note = (applied: Applied): void => writeFileAtomic(file, JSON.stringify(applied), { sync: false });
  const zones = natZones().filter(isAlive);
  if (zones.length === 0) {
    if (!before) return;
    removeFile(scriptFile);
    for (const name of isRouter() ? [] : before.uplinks) setForwarding(name, false);
    await run("nft", ["--file", "-"], { ...operation, input: REMOVE_TABLE });
    unlinkSync(file);
    return;
  }

  const [uplinks, listing] = await Promise.all([findUplinks(before?.uplinks ?? [], operation), listTable(operation)]);
  const names = uplinks.map(({ name }) => name);
  const script = formatRuleset(zones, uplinks);
  const isInPlace = listing !== "" && listing === before?.listing && script === before.script;
  if (!isInPlace) {
    note({ uplinks: names });
    writeFileAtomic(scriptFile, script, { sync: false });
    await run("nft", ["--file", "-"], { ...operation, input: script });
    note({ uplinks: names, script, listing: await listTable(operation) });
  }
  // Only now, since the table is what keeps these from forwarding for anyone else.
  for (const name of [...names, ...zones.map(({ id }) => hostLinkOf(id))]) setForwarding(name, true);
  if (!isInPlace) await forgetUntranslatedFlows(zones, operation);
}

/** Empty, if the table is missing. */
async function listTable(operation: Operation): Promise<string> {
  return (await run("nft", ["list", "table", "ip", TABLE], { ...operation, accept: "any" })).stdout;
}

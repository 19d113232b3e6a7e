import type { Operation } from "../../base/log.js";
import { run } from "../../base/run.js";

export interface HostInterface {
  readonly ifname: string;
  readonly master?: string;
  readonly linkinfo?: { readonly info_kind?: string; readonly info_data?: { readonly vlan_filtering?: number } };
  readonly addr_info: readonly { readonly family?: string; readonly local?: string; readonly scope?: string }[];
}

export function hostInterfaces(operation: Operation): Promise<HostInterface[]> {
  return askIp<HostInterface>(["-details", "address"], operation);
}

export async function askIp<T>(args: readonly string[], operation: Operation): Promise<T[]> {
  return JSON.parse((await run("ip", ["-json", ...args], operation)).stdout) as T[];
}

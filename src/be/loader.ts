// What `bootadm` does to the files and the menu entries that boot a system.
import { GharialError } from "../base/errors.js";
import { MountNamespace } from "../base/namespace.js";
import { run } from "../base/run.js";
import { Tree } from "../base/tree.js";
import { checkKernelArguments } from "../boot/arguments.js";
import type { Firmware } from "../boot/loader.js";
import { mountTree } from "../storage/layout.js";
import { checkDescription } from "./create.js";
import { inside } from "./enter.js";
import { findKernel, kernelVersions } from "./kernels.js";
import { amend, type Environment, type EnvironmentList } from "./list.js";
import { publish } from "./menu.js";
import { makeResident } from "./residence.js";
import type { System } from "./system.js";

/** Rebuilds the initramfs of the kernel that it boots, or builds a missing one, and gives the boot pool both. */
export async function updateArchive(system: System, list: EnvironmentList, environment: Environment): Promise<void> {
  const { pool, log, signal } = system;
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, environment.dataset, namespace, { log, signal });
  const tree = new Tree(root);
  const [highest] = kernelVersions(tree);
  if (highest === undefined) throw new GharialError("no-kernel", `${environment.name} has no kernel in /boot`);
  const isMissing = !tree.exists(`/boot/initrd.img-${highest}`);
  const version = isMissing ? highest : (findKernel(root)?.version ?? highest);
  // Debian's hook would wait for the lock that we hold.
  const options = { log, signal, env: { GHARIAL_NO_HOOKS: "1" } };
  const runThere = environment === list.running ? run : inside(root, namespace);
  await runThere("update-initramfs", [isMissing ? "-c" : "-u", "-k", version], options);
  await refreshKernel(system, environment);
}

/** Gives the boot pool the kernel that the boot environment has now. */
export async function refreshKernel(system: System, environment: Environment): Promise<void> {
  await makeResident(system, environment);
  await system.pool.commit({ files: true });
  await publish(system);
}

/** Installs the GRUB that a boot environment has, and writes the menu anew. */
export async function reinstallLoader(
  system: System,
  list: EnvironmentList,
  environment: Environment,
): Promise<Firmware[]> {
  const { pool, disks, boot, log, signal } = system;
  await using namespace = await MountNamespace.create();
  const root = await mountTree(pool, environment.dataset, namespace, { shared: false, log, signal });
  boot.initialize();
  await makeResident(system, list.default ?? environment);
  await publish(system, { default: (list.default ?? environment).facts.uuid });
  // It loads intl-messageformat for its warnings, which would slow down every `beadm list`.
  const { installLoader } = await import("../boot/loader.js");
  const firmware: Firmware[] = [];
  for (const disk of disks) firmware.push(...(await installLoader(disk, { root, namespace, log, signal })));
  return [...new Set(firmware)];
}

export interface EntryChange {
  /** The empty string returns the entry's title to the boot environment's name. */
  readonly description?: string;
  readonly kernelArguments?: readonly string[];
}

export async function changeEntry(system: System, environment: Environment, change: EntryChange): Promise<void> {
  const { description = environment.facts.description, kernelArguments = environment.facts.kernelArguments } = change;
  if (description !== undefined) checkDescription(description);
  checkKernelArguments(kernelArguments);
  await amend(system, environment, { description: description?.trim() ? description : undefined, kernelArguments });
  await publish(system);
}

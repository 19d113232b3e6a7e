import { readFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { Scope } from "../../src/base/scope.js";
import { BootEnvironments } from "../../src/library/be.js";
import { exec } from "../../src/be/enter.js";
import { exclusively } from "../../src/be/change.js";
import { accept } from "../../src/be/activate.js";
import { publish } from "../../src/be/menu.js";
import { openSystem } from "../../src/be/system.js";
import { firstBoot } from "../../src/update/first-boot/first-boot.js";
import type { RollbackOptions } from "../../src/library/update.js";
import { beginRollback } from "../../src/update/rollback/rollback.js";
import { readStatus } from "../../src/update/status.js";
import { beginUpdate } from "../../src/update/transaction.js";
import { scratch } from "../support/commands.js";
import { buildDeb } from "../support/debs.js";
import { type ImageOptions, programFiles, systemImage, writeIn } from "../support/pools.js";

const PROGRAMS = [
  ...[
    "sh",
    "cat",
    "chattr",
    "chmod",
    "chown",
    "cp",
    "dd",
    "diff",
    "find",
    "getfacl",
    "grep",
    "head",
    "ln",
    "ls",
    "lsattr",
  ],
  ...["mkdir", "mv", "readlink", "rm", "sed", "setfacl", "sleep", "sort", "stat", "tar", "touch", "truncate"],
  ...["dpkg", "dpkg-deb", "dpkg-divert", "dpkg-query", "dpkg-split", "dpkg-trigger"],
];

/** A system on real pools with a shell and a real dpkg. It cannot boot, so `boot` does just our part of that. */
export async function standIn(options: ImageOptions = {}) {
  const files = {
    ...programFiles(...PROGRAMS),
    "bin/ldconfig": "#!/bin/sh\n",
    "bin/start-stop-daemon": "#!/bin/sh\n",
    "etc/dpkg/dpkg.cfg": "log /var/log/dpkg.log\n",
    "etc/passwd": "root:x:0:0::/:/bin/sh\n",
    "etc/group": "root:x:0:\n",
    "usr/lib/gharial/early-init": "",
    "var/lib/dpkg/info/format": "1\n",
    "var/lib/dpkg/status": "",
    "var/lib/dpkg/triggers/Unincorp": "",
    "var/lib/dpkg/updates/.keep": "",
    ...options.files,
  };
  return openStandIn(await systemImage({ ...options, files }));
}

export async function openStandIn(image: string) {
  const scope = new Scope();
  const close = () => scope[Symbol.asyncDispose]();
  onTestFinished(close);
  const system = scope.use(await openSystem(image));
  const bes = scope.use(await BootEnvironments.open({ pool: image }));
  const status = () => readStatus(system);

  /** Runs a script in a boot environment as it stands, with the shared datasets. */
  async function inside(name: string, script: string) {
    const lines: string[] = [];
    const failure = await exec(system, name, ["sh", "-ec", script], { onLine: (line) => lines.push(line) });
    if (failure) throw new Error(`in ${name}, this failed with status ${failure}:\n${script}\n\n${lines.join("\n")}`);
    return lines.join("\n");
  }

  /** Leaves a package in `/debs` of the default boot environment, and returns the command that installs it. */
  async function offer(name: string, deb: Parameters<typeof buildDeb>[2] = {}) {
    const path = `debs/${name}_${deb.version ?? 1}.deb`;
    await writeIn(image, `ROOT/${(await status()).default}`, { [path]: readFileSync(buildDeb(scratch(), name, deb)) });
    return `dpkg --force-confold -i /${path} >/dev/null`;
  }

  async function update(script: string) {
    await using transaction = await beginUpdate(system, {});
    await transaction.exec(["sh", "-ec", script]);
    return await transaction.commit();
  }

  async function rollback(rollbackOptions: RollbackOptions = {}) {
    await using transaction = await beginRollback(system, rollbackOptions);
    return await transaction.commit();
  }

  /** Up to where services would start. The boot loader has by then used up the boot for once. */
  async function boot(name: string) {
    await publish(system, { once: undefined });
    await firstBoot(system, { name, isTrial: true });
  }

  async function bootAndPass(name: string) {
    await boot(name);
    await bes.activate(name);
    await exclusively(system, () => accept(system, name));
  }

  const names = async () => (await bes.list()).map(({ name }) => name);
  return { image, system, bes, status, names, inside, offer, update, rollback, boot, bootAndPass, close };
}

export const script = (text: string) => `#!/bin/sh -e\n${text}\n`;

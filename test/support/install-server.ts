import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { bin, scratch } from "./commands.js";
import { writeTree } from "./debs.js";

export const STAND_IN_IMAGE = { vmlinuz: "kernel", "initrd.img": "initramfs", "root.squashfs": "root" };

/** A store with the service `base`, and its alias that serves unknown machines. */
export async function standInStore(image = writeTree(scratch(), STAND_IN_IMAGE)) {
  const folder = scratch();
  const env = { GHARIAL_INSTALLADM: join(folder, "store") };
  const attempt = (...args: string[]) => bin("installadm", args, { env, cwd: folder });
  const installadm = async (...args: string[]) => {
    const { status, stdout, stderr } = await attempt(...args);
    expect(status, stderr).toBe(0);
    return stdout.trim();
  };
  const write = (name: string, content: string | Buffer) => (writeFileSync(join(folder, name), content), name);
  const add = (kind: string, name: string, content: string | Buffer, ...flags: string[]) =>
    installadm(`create-${kind}`, "-n", "default-i386", "-f", write(name, content), ...flags);
  await installadm("create-service", "-n", "base", "-s", image);
  return { folder, store: env.GHARIAL_INSTALLADM, env, attempt, installadm, write, add };
}

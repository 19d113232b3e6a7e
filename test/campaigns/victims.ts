// The commands that need no Debian system to work on.
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { put, treeOf, workshop } from "../ips/fixtures.js";
import { bin, scratch, tool } from "../support/commands.js";
import { loaderView, nativeListing, readIn, shellFiles, systemImage, writeIn } from "../support/pools.js";
import { must, type Victim } from "./kills.js";

async function onPool(...command: string[]): Promise<Victim> {
  const model = await systemImage({ files: shellFiles() });
  for (const name of ["second", "second@old"]) await must(["beadm", "-r", model, "create", name]);
  await writeIn(model, "ROOT/second", { "etc/hostname": "second\n", "boot/vmlinuz-6.1.0-1": "kernel 2" });
  const image = join(scratch(), "disk.img");
  const env = { GHARIAL_POOL: image };
  const observe = async () => {
    // Whatever the state of the pool, the loader alone must find something to boot.
    expect(loaderView(image).default.kernel).toMatch(/^kernel [12]$/);
    // Any change also clears away what an earlier one left.
    await must(["bootadm", "set-menu", "timeout=3"], env);
    const rows = (await must(["beadm", "list", "-H", "-o", "name,flags"], env)).trim().split("\n");
    const names = rows.map((row) => row.split(";")[0]);
    const hosts = [];
    for (const name of names) hosts.push(await readIn(image, `ROOT/${name}`, "etc/hostname"));
    return { rows, hosts, menu: loaderView(image).names.sort(), native: await nativeListing(image) };
  };
  const reset = () => tool("cp", "--sparse=always", model, image);
  return { folder: dirname(image), command: command as Victim["command"], env, reset, observe };
}

const filesOf = (version: number) =>
  Object.fromEntries(
    Array.from({ length: 300 }, (_, index) => [
      `opt/d${index % 7}/f${index + 50 * version}`,
      `${version} ${index}\n`.repeat(500),
    ]),
  );

/** Keeps a copy of a folder as it is now, and returns what puts that back. */
function resetter(folder: string) {
  const copy = join(scratch(), "copy");
  tool("cp", "-a", folder, copy);
  return () => {
    rmSync(folder, { recursive: true });
    tool("cp", "-a", copy, folder);
  };
}

async function onImage(...args: string[]): Promise<Victim> {
  const { folder, root, publish, image } = workshop();
  for (const version of [1, 2]) await publish(`app@${version}`, filesOf(version));
  await image();
  await must(["pkg", "-R", root, "install", "app@1"]);
  const observe = async () => {
    await must(["pkg", "-R", root, "refresh"]);
    await must(["pkg", "-R", root, "verify"]);
    return [(await bin("pkg", ["-R", root, "list", "-H"])).stdout, treeOf(root)];
  };
  return { folder, command: ["pkg", "-R", root, ...args], reset: resetter(root), observe };
}

async function publishing(): Promise<Victim> {
  const { folder, repo, publish } = workshop();
  await publish("app@1", filesOf(1));
  const lines = Object.entries(filesOf(2)).map(([path, text]) => {
    put(join(folder, "proto", path), text);
    return `file path=${path} owner=root group=root mode=0644\n`;
  });
  const manifest = put(join(folder, "app.p5m"), `set name=pkg.fmri value=app@2\n${lines.join("")}`);
  const observe = async () => {
    await must(["pkgrepo", "verify", "-s", repo]);
    const client = join(scratch(), "image");
    await must(["pkg", "image-create", "-F", "-p", repo, client]);
    await must(["pkg", "-R", client, "install", "app"]);
    return treeOf(client);
  };
  return {
    folder,
    command: ["pkgsend", "publish", "-s", repo, "-d", join(folder, "proto"), manifest],
    reset: resetter(repo),
    observe,
  };
}

export const VICTIMS: Record<string, () => Promise<Victim>> = {
  "beadm create": () => onPool("beadm", "create", "third"),
  "beadm activate": () => onPool("beadm", "activate", "second"),
  "beadm rename": () => onPool("beadm", "rename", "second", "other"),
  "beadm rollback": () => onPool("beadm", "rollback", "second", "old"),
  "beadm destroy": () => onPool("beadm", "destroy", "-F", "second"),
  "gharial update": () => onPool("gharial", "update", "--name", "third", "--", "sh", "-c", "echo third >/etc/hostname"),
  "pkg update": () => onImage("update"),
  "pkg uninstall": () => onImage("uninstall", "app"),
  "pkgsend publish": publishing,
};

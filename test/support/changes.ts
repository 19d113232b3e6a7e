// A change for each field of the manifest and each kind of input file, and the first step that must notice it.
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeTree } from "./debs.js";

const hash = (letter: string) => `$6$salt$${letter.repeat(86)}`;
const sshKey = (letter: string) => `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA${letter.repeat(42)}`;
const moduleOf = (word: string) =>
  `export default ({ system, args }) => system.write("/etc/from-module", "${word} " + JSON.stringify(args));`;

export const CANARIES = [hash("A"), hash("B"), hash("C"), hash("D"), "canary-token", "canary-host"];

/** A manifest that uses nearly every field, with its input files written into `folder`. */
export function richManifest(folder: string) {
  writeTree(folder, {
    "overlay/etc/from-overlay": "one",
    "other-overlay/etc/from-overlay": "other",
    "early.conf": "options dummy numdummies=1\n",
    "note.txt": "one",
    "input.txt": "one",
    "helper.sh": '#!/bin/sh\necho one > "$GHARIAL_ROOT/etc/from-helper"\n',
    "step.mjs": moduleOf("one"),
    "other.mjs": moduleOf("other"),
  });
  return {
    name: "rich",
    target: { pools: [{ datasets: [{ mountpoint: "/opt", shared: false }, { mountpoint: "/data" }] }] },
    software: [
      { type: "deb", install: ["linux-image-cloud-amd64", "openssh-server"] },
      { type: "cpio", source: "overlay" },
    ],
    system: {
      hostname: "canary-host",
      locale: "de_DE@euro",
      keymap: "de",
      autologin: "root",
      root: { passwordHash: hash("A") },
      users: [{ name: "ann", sudo: true, passwordHash: hash("B") }],
      network: { interfaces: [{ name: "eth0", routes: [{ to: "198.51.100.0/24" }] }] },
      services: {},
      files: [
        { path: "/etc/modprobe.d/early.conf", source: "early.conf" },
        { path: "/etc/token", content: "canary-token", mode: "0600" },
        { path: "/etc/note", source: "note.txt" },
      ],
    },
    checkpoints: [
      {
        name: "inside",
        after: "locale",
        inputs: ["input.txt"],
        run: "cat /run/inputs/* > /opt/in; echo %{//system.keymap} > /data/in",
      },
      { name: "outside", after: "inside", in: "host", run: "./helper.sh" },
      { name: "module", after: "outside", module: "step.mjs", args: { pool: "%{//[@Pool].action}" } },
      { name: "late", run: "echo %{//system.hostname} > /etc/late" },
    ],
  };
}

/** A field, as a path with list indexes, or an input file; the new value, or a way to change the file; the step. */
export type Change = [what: string, value: unknown, firstStep: string];

const write = (text: string) => (path: string) => writeFileSync(path, text);

/** These leave the packages as they are. They are made one after another, so each builds on the last. */
export const CHANGES: Change[] = [
  ["overlay/etc/from-overlay", write("two"), "transfer"],
  ["overlay/etc/from-overlay", (path: string) => chmodSync(path, 0o755), "transfer"],
  ["software.1.source", "other-overlay", "transfer"],
  ["software.1.destination", "/srv", "transfer"],
  ["software.1.owners", "keep", "transfer"],
  ["early.conf", write("options dummy numdummies=2\n"), "initramfs"],
  ["system.locale", "fr_FR@euro", "locale"],
  ["system.keymap", "fr", "locale"],
  ["input.txt", write("two"), "inside"],
  ["checkpoints.0.inputs", ["input.txt", "early.conf"], "inside"],
  ["checkpoints.0.run", "cat /run/inputs/* > /opt/in; echo two > /data/in", "inside"],
  ["checkpoints.0.network", true, "inside"],
  ["helper.sh", write('#!/bin/sh\necho two > "$GHARIAL_ROOT/etc/from-helper"\n'), "outside"],
  ["step.mjs", write(moduleOf("two")), "module"],
  ["checkpoints.2.module", "other.mjs", "module"],
  ["checkpoints.2.args", { pool: "%{//[@Pool].name}" }, "module"],
  ["target.pools.0.name", "tank", "module"],
  ["name", "renamed", "configure"],
  ["target.bootPoolSize", "256M", "configure"],
  ["note.txt", write("two"), "configure"],
  ["system.hostname", "second", "configure"],
  ["system.timezone", "Asia/Tokyo", "configure"],
  ["system.root.passwordHash", hash("C"), "configure"],
  ["system.root.sshKeys", [sshKey("a")], "configure"],
  ["system.users.0.name", "bob", "configure"],
  ["system.users.0.description", "Second", "configure"],
  ["system.users.0.uid", 1234, "configure"],
  ["system.users.0.groups", ["adm"], "configure"],
  ["system.users.0.shell", "/bin/sh", "configure"],
  ["system.users.0.sudo", "nopasswd", "configure"],
  ["system.users.0.passwordHash", hash("D"), "configure"],
  ["system.users.0.sshKeys", [sshKey("b")], "configure"],
  ["system.autologin", "bob", "configure"],
  ["system.network.interfaces.0.name", "eth1", "configure"],
  ["system.network.interfaces.0.mac", "52:54:00:12:34:56", "configure"],
  ["system.network.interfaces.0.addresses", ["192.0.2.10/24"], "configure"],
  ["system.network.interfaces.0.dhcp", true, "configure"],
  ["system.network.interfaces.0.routes.0.to", "203.0.113.0/24", "configure"],
  ["system.network.interfaces.0.routes.0.via", "192.0.2.1", "configure"],
  ["system.network.interfaces.0.routes.0.metric", 5, "configure"],
  ["system.network.interfaces.0.mtu", 1400, "configure"],
  ["system.network.dns", ["192.0.2.53"], "configure"],
  ["system.network.search", ["example.org"], "configure"],
  ["system.services.enable", ["debug-shell"], "configure"],
  ["system.services.disable", ["ssh"], "configure"],
  ["system.services.mask", ["fstrim.timer"], "configure"],
  ["system.kernelArguments", ["quiet"], "configure"],
  ["system.files.1.path", "/etc/other-token", "configure"],
  ["system.files.1.content", "second", "configure"],
  ["system.files.1.mode", "0640", "configure"],
  ["system.files.1.owner", "bob", "configure"],
  ["system.files.1.group", "adm", "configure"],
  ["system.files.2.source", "input.txt", "configure"],
];

export function applyChange(manifest: object, folder: string, [what, value]: Change) {
  if (typeof value === "function") return value(join(folder, what));
  const keys = what.split(".");
  const last = keys.pop();
  keys.reduce((part, key) => part[key], manifest)[last] = value;
}

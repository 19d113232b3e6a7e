import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeFolders } from "../../base/files.js";
import { matchGroups } from "../../base/parse.js";
import { type Bind, type MountedSystem, sandbox } from "../../base/sandbox.js";
import type { Tree } from "../../base/tree.js";
import { forgetHostname, writeHostname } from "../../configure/hostname.js";
import { hasResolved } from "../../configure/network.js";
import type { Architecture } from "../../platform/model.js";
import type { TransferContext } from "../transfer.js";
import { formatStanzas } from "./control.js";
import { forgetIdentity } from "./identity.js";
import type { DebPackage, DebStore } from "./store.js";

export interface Bootstrap {
  readonly architecture: Architecture;
  readonly packages: readonly DebPackage[];
  /** The names of those that nobody asked for, which `apt autoremove` may one day take away. */
  readonly automatic: readonly string[];
  readonly store: DebStore;
  /** What the packages' scripts take for the machine's name. */
  readonly hostname: string;
}

const TARGET = "/run/target";
const ARCHIVE = "/run/archive";
const STORE = "/run/debs";
const GRUB_INSTALL = "/usr/sbin/grub-install";
/** The share of the work that mmdebstrap does. */
const ESSENTIAL_PERCENT = 25;

const QUIET_SCRIPTS = {
  DEBIAN_FRONTEND: "noninteractive",
  DEBCONF_NONINTERACTIVE_SEEN: "true",
  // The kernel's hook then builds no initramfs. It is built once, when all that goes into it is in place.
  INITRD: "No",
};

/** With Secure Boot on and a module from dkms, shim would ask this, and fail where nobody can answer. */
const KEEP_SECURE_BOOT = "shim-signed-common shim/disable_secureboot boolean false\n";

/**
 * Installs exactly the planned packages, offline: mmdebstrap makes a system that can run apt, and that apt
 * installs the rest. Both see only an archive of our making, whose hashes come from the signed lists.
 */
export async function bootstrap(system: MountedSystem, plan: Bootstrap, context: TransferContext): Promise<void> {
  const binds = [
    { source: writeArchive(system, plan), target: ARCHIVE, writable: true },
    { source: plan.store.folder, target: STORE },
  ];
  writeHostname(system, plan.hostname);
  // mmdebstrap would copy ours, and packages would take their domain and their name servers from it.
  system.write("/etc/resolv.conf", "");
  await installEssentials(system, plan, binds, context);
  system.write("/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n", { mode: 0o755 });
  await installRest(system, plan, binds, context);
  system.remove("/usr/sbin/policy-rc.d");
  if (plan.packages.some(({ name }) => name === "grub2-common")) await divertGrubInstall(system, context);
}

/** Our package cannot do this, since it is also installed on machines whose loader is Debian's. */
async function divertGrubInstall(system: MountedSystem, { log, signal }: TransferContext): Promise<void> {
  await system.sandbox({})("dpkg-divert", ["--local", "--rename", "--add", GRUB_INSTALL], { log, signal });
  system.symlink(GRUB_INSTALL, "../lib/gharial/grub-install");
}

/** Makes a system's apt see only the archive of our making in `folder`. */
export function settingsForOwnArchive(folder: string): string[] {
  const sources = [`Dir::Etc::SourceList=${folder}/sources.list`, "Dir::Etc::SourceParts=-"];
  return [...sources, `Dir::State::Lists=${folder}/lists`, "APT::Sandbox::User=root"];
}

function writeArchive({ namespace }: MountedSystem, { packages, store }: Bootstrap): string {
  const folder = namespace.makeFolder("archive");
  symlinkSync(STORE, join(folder, "pool"));
  makeFolders(join(folder, "lists/partial"));
  const stanzas = packages.map((deb) => ({ ...deb.control, Filename: `pool/${store.fileName(deb)}` }));
  writeFileSync(join(folder, "Packages"), formatStanzas(stanzas));
  writeFileSync(join(folder, "sources.list"), `deb [trusted=yes] file:${ARCHIVE} ./\n`);
  return folder;
}

async function installEssentials(
  system: MountedSystem,
  { architecture, packages, hostname }: Bootstrap,
  binds: readonly Bind[],
  { progress, ...operation }: TransferContext,
): Promise<void> {
  // In a release with usr-is-merged, packages still put files in /bin and /lib, and rely on the links being there.
  if (packages.some(({ name }) => name === "usr-is-merged")) {
    for (const name of ["bin", "sbin", "lib", "lib64"]) {
      system.makeFolder(`/usr/${name}`);
      system.symlink(`/${name}`, `usr/${name}`);
    }
  }
  const onHost = sandbox({
    root: "/",
    namespace: system.namespace,
    binds: [...binds, { source: system.root, target: TARGET, writable: true }],
    chroot: TARGET,
    hostname,
  });
  const args = [
    ...["--mode=root", "--format=directory", "--variant=apt", `--architectures=${architecture.name}`, "--verbose"],
    ...["--skip=check/empty,check/qemu,cleanup/apt/lists", "--dpkgopt=force-unsafe-io"],
    // With a suite named, mmdebstrap 1.5 takes essential packages only from an archive that has that name.
    ...["", TARGET, `deb [trusted=yes] copy:${ARCHIVE} ./`],
  ];
  const essentials = packages.filter(({ control }) => control.Priority === "required").length;
  let steps = 0;
  const onLine = (line: string): void => {
    const [step] = /^(Unpacking|Setting up) [^\s:]+/.exec(line) ?? [];
    // Their libraries make them about twice as many, and each is unpacked and then set up.
    if (step) progress(ESSENTIAL_PERCENT * Math.min(1, ++steps / (5 * essentials)), step);
  };
  await onHost("mmdebstrap", args, { ...operation, env: QUIET_SCRIPTS, onLine });
}

async function installRest(
  system: MountedSystem,
  { architecture, packages, automatic }: Bootstrap,
  binds: readonly Bind[],
  { progress, ...operation }: TransferContext,
): Promise<void> {
  const inside = system.sandbox({ binds });
  const settings = [
    ...settingsForOwnArchive(ARCHIVE),
    `Dir::Cache::pkgcache=${ARCHIVE}/pkgcache.bin`,
    "Dir::Cache::srcpkgcache=",
    "Dpkg::Use-Pty=false",
  ].flatMap((setting) => ["-o", setting]);
  const onLine = (line: string): void => {
    const status = matchGroups(line, /^pmstatus:.*?:([\d.]+):(.*)$/, 2);
    if (!status) return;
    const [percent, message] = status;
    const share = (Number(percent) * (100 - ESSENTIAL_PERCENT)) / 100;
    progress(ESSENTIAL_PERCENT + share, message.replace(` (${architecture.name})`, ""));
  };
  const options = { ...operation, env: QUIET_SCRIPTS, onLine };
  const pins = packages.map(({ name, version }) => `${name}=${version}`);
  if (packages.some(({ name }) => name === "shim-signed-common")) {
    await inside("debconf-set-selections", [], { ...operation, input: KEEP_SECURE_BOOT });
  }
  await inside("apt-get", [...settings, "update", "-qq"], options);
  await inside("apt-get", [...settings, "install", "--yes", "--no-install-recommends", "-oAPT::Status-Fd=3", ...pins], {
    ...options,
    wrapper: ["sh", "-c", 'exec "$0" "$@" 3>&1'],
  });
  await inside("apt-mark", [...settings, "auto", ...automatic], operation);
}

const BOOTSTRAP_LEFTOVERS = ["/etc/apt/sources.list", "/etc/dpkg/dpkg.cfg.d/99mmdebstrap"];

/** Takes out what belongs to the bootstrap, to the host, or to one machine alone. */
export function scrub(system: Tree): void {
  const generated = [...system.filesIn("/var/lib/apt/lists", /^_run_/), ...system.filesIn("/var/cache/apt", /\.bin$/)];
  for (const path of [...BOOTSTRAP_LEFTOVERS, ...generated]) system.remove(path);
  forgetHostname(system);
  forgetIdentity(system);
  if (hasResolved(system)) system.symlink("/etc/resolv.conf", "../run/systemd/resolve/stub-resolv.conf");
  system.remove("/etc/.resolv.conf.systemd-resolved.bak");
}

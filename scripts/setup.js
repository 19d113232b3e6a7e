// Readies a Debian machine that has only Node and this checkout. It can rely on Node alone.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";

/** Beyond what `gharial doctor` asks for. */
const EXTRA_PACKAGES = {
  test: [
    ...["acl", "apt-utils", "attr", "bsdutils", "bzip2", "cpio", "gcc", "git", "gnupg", "iproute2"],
    ...["libc6-dev", "libcap2-bin", "libdeflate0", "openssl", "procps", "qemu-utils", "xz-utils"],
    ...["chromium", "curl", "dnsmasq-base", "ipxe", "tmux", "zsh"],
    ...["groff-base", "locales", "openssh-client", "passwd", "shellcheck", "systemd"],
    ...["cryptsetup-bin", "jose", "tang-common"],
  ],
  system: ["ansible", "netcat-openbsd", "nginx-light", "swtpm"],
  bench: ["ostree", "snapper", "systemd-container"],
};
/** As in `engines`. */
const OLDEST_NODE = "20.5";
const INSTALLED_MARK = "node_modules/.gharial-lock";

try {
  if (process.versions.node.localeCompare(OLDEST_NODE, "en", { numeric: true }) < 0)
    throw new Error(`Node ${process.versions.node} is older than ${OLDEST_NODE}`);
  installNodePackages();
  console.log("Building");
  run("npm", "run", "--silent", "build");
  const groups = Object.entries(EXTRA_PACKAGES).filter(([group]) => process.argv.includes(group));
  installDebianPackages([...productPackages(), ...groups.flatMap(([, names]) => names).filter(isMissing)]);
} catch (error) {
  console.error(`Set-up failed: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}

function installNodePackages() {
  const lock = createHash("sha256").update(readFileSync("package-lock.json")).digest("hex");
  if (existsSync(INSTALLED_MARK) && readFileSync(INSTALLED_MARK, "utf8") === lock) return;
  console.log("Installing the npm packages of package-lock.json");
  run("npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
  writeFileSync(INSTALLED_MARK, lock);
}

function productPackages() {
  const { stdout } = spawnSync(process.execPath, ["dist/bin/gharial.js", "doctor", "--json"], { encoding: "utf8" });
  /** @type {unknown} */
  const report = JSON.parse(stdout);
  const { findings } = /** @type {{ findings: { present: boolean, package?: string }[] }} */ (report);
  return findings.flatMap((finding) => (finding.present ? [] : (finding.package ?? [])));
}

/** @param {string} name */
function isMissing(name) {
  const { stdout } = spawnSync("dpkg-query", ["--show", "--showformat=${db:Status-Status}", name], {
    encoding: "utf8",
  });
  return stdout !== "installed";
}

/** @param {string[]} wanted */
function installDebianPackages(wanted) {
  const names = [...new Set(wanted)];
  if (names.length === 0) return;
  if (process.geteuid?.() !== 0) throw new Error(`only root can install ${names.join(", ")}. Run it again with sudo.`);
  console.log(`Installing Debian packages: ${names.join(" ")}`);
  // One broken third-party source must not stop us: the install says so if something is really missing.
  spawnSync("apt-get", ["update", "-qq"], { stdio: "inherit" });
  run("apt-get", "install", "--yes", "-qq", "--no-install-recommends", "-oDPkg::Lock::Timeout=120", ...names);
}

/**
 * @param {string} command
 * @param {string[]} args
 */
function run(command, ...args) {
  execFileSync(command, args, { stdio: "inherit", env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" } });
}

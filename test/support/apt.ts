// A system on real pools with the host's own apt and dpkg, and an archive of small packages on loopback.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { gharial, scratch, tool } from "./commands.js";
import { buildDeb } from "./debs.js";
import { programFiles, systemImage } from "./pools.js";

const PROGRAMS = ["sh", "cat", "diff", "rm", "sleep", "tar", "apt-get", "apt-cache", "dpkg", "dpkg-deb", "dpkg-split"];
const METHODS = ["http", "store", "copy"].map((name) => `/usr/lib/apt/methods/${name}`);
const TABLES = ["cputable", "tupletable"].map((name) => `/usr/share/dpkg/${name}`);
const FOLDERS = [
  "etc/apt/preferences.d",
  "etc/apt/sources.list.d",
  "var/lib/apt/lists/partial",
  "var/lib/dpkg/updates",
];

function aptFiles(url: string) {
  const libraries = tool("ldd", ...METHODS).match(/\/lib\S+(?= \()/g);
  const programs = Object.entries(programFiles(...PROGRAMS));
  return {
    ...Object.fromEntries(programs.flatMap(([path, content]) => [path, `usr/${path}`].map((at) => [at, content]))),
    ...Object.fromEntries([...METHODS, ...TABLES, ...libraries].map((path) => [path.slice(1), readFileSync(path)])),
    ...Object.fromEntries([...FOLDERS, "var/cache/apt/archives/partial"].map((folder) => [`${folder}/.keep`, ""])),
    "bin/ldconfig": "#!/bin/sh\n",
    "bin/start-stop-daemon": "#!/bin/sh\n",
    "etc/apt/apt.conf":
      'Acquire::Retries "0"; Acquire::http::Proxy "DIRECT"; APT::Sandbox::User "root"; Dir::Log "/tmp";',
    "etc/apt/apt.conf.d/.keep": "",
    "etc/apt/sources.list": `deb [trusted=yes signed-by=/etc/apt/archive.gpg] ${url} ./\n`,
    "etc/passwd": "root:x:0:0::/:/bin/sh\n",
    "etc/group": "root:x:0:\n",
    "usr/lib/gharial/early-init": "",
    "var/lib/dpkg/info/format": "1\n",
    "var/lib/dpkg/status": "",
    "var/lib/dpkg/triggers/Unincorp": "",
  };
}

export async function aptSystem() {
  const archive = scratch();
  const mirror = { isDown: false };
  const server = createServer((request, response) => {
    const file = join(archive, decodeURIComponent(request.url));
    if (mirror.isDown) response.writeHead(503, { "content-length": 0 }).end();
    else if (existsSync(file)) response.end(readFileSync(file));
    else response.writeHead(404, { "content-length": 0 }).end();
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  const url = `http://127.0.0.1:${(server.address() as { port: number }).port}`;
  const image = await systemImage({ files: aptFiles(url) });
  const env = { GHARIAL_POOL: image, TMPDIR: scratch(), DEBIAN_FRONTEND: undefined };

  function publish(name: string, options: Parameters<typeof buildDeb>[2]) {
    buildDeb(archive, name, options);
    writeFileSync(join(archive, "Packages"), tool("env", "-C", archive, "apt-ftparchive", "packages", "."));
  }

  /** Changes the boot environment itself, and not a clone. */
  async function inside(name: string, script: string) {
    const { status, stdout, stderr } = await gharial(["beadm", "exec", name, "--", "sh", "-ec", script], { env });
    expect(status, stdout + stderr).toBe(0);
    return stdout;
  }

  const install = (...names: string[]) => inside("first", `apt-get update; apt-get install -y ${names.join(" ")}`);
  return { image, env, url, mirror, publish, inside, install };
}

export const postinst = (script: string) => ({ "DEBIAN/postinst": `#!/bin/sh\n${script}\n` });

// Packages that people really install, and what their scripts do to an image.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { bin, gharial } from "../support/commands.js";
import { buildDeb, signingKey } from "../support/debs.js";
import { bootGuest, sh } from "../support/guest.js";
import { serveFolder } from "../support/http.js";

const IDENTITIES = [
  "/etc/nvme/hostnqn",
  "/etc/nvme/hostid",
  "/etc/iscsi/initiatorname.iscsi",
  "/etc/dropbear/dropbear_ed25519_host_key",
  "/etc/bind/rndc.key",
  "/etc/munge/munge.key",
  "/etc/nsd/nsd_control.key",
];

let folder: string;

async function install(name: string, deb: object, system: object = {}) {
  const [manifest, image] = [join(folder, `${name}.yaml`), join(folder, `${name}.img`)];
  const software = [{ type: "deb", ...deb, install: ["linux-image-cloud-amd64", ...(deb.install ?? [])] }];
  writeFileSync(manifest, JSON.stringify({ name: "a", software, system: { autologin: "root", ...system } }));
  const { status, stdout, stderr } = await gharial(["install", manifest, "--image", image, "--force", "--json"]);
  expect(status, stderr).toBe(0);
  const inside = async (script: string) => {
    const outcome = await bin("beadm", ["-r", image, "exec", "a", "--", "sh", "-ec", script]);
    expect(outcome.status, outcome.stderr + outcome.stdout).toBe(0);
    return outcome.stdout.trim();
  };
  const isCached = JSON.parse(stdout).steps.find((step) => step.name === "transfer").cached;
  return { image, inside, isCached, warnings: stderr.split(/\n(?=\S)/).filter((line) => line.includes("warning:")) };
}

describe.skipIf(process.geteuid?.() !== 0)("an image (needs root)", () => {
  beforeAll(() => {
    folder = mkdtempSync("/var/tmp/gharial-test-");
  });

  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  test("has the user's time daemon and network manager, and each of its machines has its own identities", async () => {
    const packages = ["chrony", "network-manager", "nvme-cli", "open-iscsi", "dropbear", "bind9", "munge", "nsd"];
    const services = { mask: ["named", "nsd"] };
    const { image, inside, warnings } = await install("server", { install: packages }, { services });
    expect(warnings).toEqual([]);
    expect(await inside(`ls ${IDENTITIES.join(" ")} 2>/dev/null || true`)).toBe("");

    const machines = [];
    for (let count = 0; count < 2; count++) {
      await using guest = await bootGuest({ disks: [image], ephemeral: true, network: "isolated" });
      expect((await guest.run("systemctl is-system-running --wait || systemctl --failed")).output).toBe("running");
      const active = "systemctl is-active chrony NetworkManager dropbear munge systemd-networkd systemd-timesyncd";
      expect((await guest.run(`${active} | xargs`)).output).toBe("active active active active inactive inactive");
      expect(await sh(guest, "nm-online -t 120 >/dev/null; ip -4 -o address | grep -c 10.0.2.15")).toBe("1");
      expect(await sh(guest, "stat -c '%a %G' /etc/bind/rndc.key /etc/nvme/hostnqn")).toBe("640 bind\n644 root");
      machines.push((await sh(guest, `sha256sum ${IDENTITIES.join(" ")}`)).split("\n"));
    }
    expect(new Set(machines.flat()).size).toBe(2 * IDENTITIES.length);
  });

  test("has its own name in its packages' settings, whatever the step cache holds", async () => {
    const mailName = "postconf -h myhostname; cat /etc/mailname";
    const marsh = await install("mail", { install: ["postfix"] }, { hostname: "marsh.example.org" });
    expect(await marsh.inside(mailName)).toBe("marsh.example.org\nmarsh.example.org");
    const ofBuilder = `grep -rlwF ${hostname()} /etc/postfix /var/cache/debconf/config.dat || true`;
    expect(await marsh.inside(ofBuilder)).toBe("");
    const river = await install("mail", { install: ["postfix"] }, { hostname: "river.example.net" });
    expect(await river.inside(mailName)).toBe("river.example.net\nriver.example.net");
    const again = await install("mail", { install: ["postfix"] }, { hostname: "marsh.example.org" });
    expect([again.isCached, await again.inside(mailName)]).toEqual([true, "marsh.example.org\nmarsh.example.org"]);
  });

  test("is taken from the step cache under another name, if no package has kept the name", async () => {
    await install("plain", { install: ["openssh-server"] }, { hostname: "marsh.example.org" });
    const river = await install("plain", { install: ["openssh-server"] }, { hostname: "river.example.net" });
    expect([river.isCached, await river.inside("grep -rlw marsh /etc /var/cache || true")]).toEqual([true, ""]);
  });

  test("has an apt that works, whatever its vendors do, and a warning for what could not be mended", async () => {
    const archives = join(folder, "archives");
    mkdirSync(archives);
    using server = await serveFolder(archives, { login: "me:with a space" });
    const source = (name: string, files: (key: string) => Record<string, string>, options = {}) => {
      const key = signingKey(join(folder, `gnupg-${name}`), options);
      buildDeb(join(archives, name), name, { files: files(key.publicKey) });
      key.signArchive(join(archives, name));
      return { name, uri: `http://me:with%20a%20space@${server.address}/${name}`, suite: "./", key: key.publicKey };
    };
    using open = await serveFolder(archives);
    const again = (key: string) => ({
      "usr/share/keyrings/twice.asc": key,
      "DEBIAN/postinst": `#!/bin/sh\necho 'deb [signed-by=/usr/share/keyrings/twice.asc] http://${open.address}/twice ./' >/etc/apt/sources.list.d/twice.list\n`,
    });
    const keyMaker = { "DEBIAN/postinst": "#!/bin/sh\numask 077\nhead -c 32 /dev/urandom >/etc/sound.key\n" };
    const sources = [
      source("sound", () => keyMaker),
      source("weak", () => ({}), { selfSignature: "SHA1" }),
      { ...source("twice", again), uri: `http://${open.address}/twice` },
    ];
    const { inside, warnings } = await install("vendors", { install: ["sound", "weak", "twice"], sources });
    expect(warnings).toEqual([
      expect.stringContaining("a secret"),
      expect.stringMatching(/every copy of this system has the same: \/etc\/sound\.key$/m),
      expect.stringMatching(/refuses the signature of the source "weak", so it is turned off[^]*SHA1/),
      expect.stringContaining('a package has added the source "twice" again'),
    ]);
    const vendorsOnly = "rm /etc/apt/sources.list.d/debian.sources; apt-get -qq update --error-on=any 2>&1";
    expect(await inside(vendorsOnly)).toBe("");
    expect(await inside("apt-cache madison sound weak twice | awk '{ print $1 }'")).toBe("sound\ntwice");
    const asNobody = "setpriv --reuid=65534 --regid=65534 --clear-groups";
    expect(await inside(`${asNobody} grep -rsl a%20space /etc || ${asNobody} apt-cache policy 2>&1 >/dev/null`)).toBe(
      "",
    );
  });
});

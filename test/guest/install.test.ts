import { linkSync, mkdirSync, mkdtempSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { cutAndBoot, PHASES, record, writeVersion } from "../campaigns/power-cuts.js";
import { gharial, type Outcome, tool } from "../support/commands.js";
import { buildDeb, signingKey, writeTree } from "../support/debs.js";
import { bootGuest, type Guest, sh } from "../support/guest.js";
import { tracesOf } from "../support/host.js";
import { serveFolder } from "../support/http.js";
import { copyImage } from "../support/images.js";

const SSH_KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA test";
const STATIC_MAC = "52:54:00:00:00:02";

/** Notes what a package's script can see and do while it is installed. */
const PROBE_SCRIPT = `#!/bin/sh
echo "a script may write here" >/dev/stderr
{
  echo "disks: $(find /dev -type b | wc -l)"
  mknod /var/lib/probe-node c 1 3 2>/dev/null && echo "mknod: allowed" || echo "mknod: refused"
  [ -d /run/systemd/system ] && echo "systemd: seen" || echo "systemd: unseen"
  /usr/sbin/policy-rc.d probe start; echo "policy: $?"
} >/var/lib/probe
setsid sleep 86400 >/dev/null 2>&1 &
`;

const swapOn = (file: string) => `btrfs -q filesystem mkswapfile --size 16M ${file} >/dev/null && swapon ${file}`;

let folder: string;
let image: string;
let hash: string;
let installed: Outcome;

function writeInputs(archiveAddress: string) {
  const archive = join(folder, "archive");
  const key = signingKey(join(folder, "gnupg"));
  buildDeb(archive, "from-archive", { files: { "usr/bin/from-archive": "#!/bin/sh\necho archive\n" } });
  key.signArchive(archive);
  writeFileSync(join(folder, "key.asc"), key.publicKey);
  buildDeb(folder, "probe", { control: { Depends: "less" }, files: { "DEBIAN/postinst": PROBE_SCRIPT } });

  const overlay = writeTree(join(folder, "overlay"), {
    "bin/greet": "#!/bin/sh\necho hello\n",
    "home/admin/note": "mine\n",
    "root/note": "root's\n",
    "opt/one": "linked\n",
  });
  linkSync(join(overlay, "opt/one"), join(overlay, "opt/two"));
  tool("setcap", "cap_net_raw=p", join(overlay, "opt/one"));
  tool("setfacl", "-m", "u:1234:r", join(overlay, "opt/one"));
  // In the target this link must lead to the target's folder of that name, and not to ours.
  mkdirSync(join(folder, "canary"));
  symlinkSync(join(folder, "canary"), join(overlay, "opt/way-out"));

  const manifest = `
name: first
target:
  pools:
    - { name: tank, type: btrfs, root: true, datasets: [{ mountpoint: /data }, { mountpoint: /opt, shared: false }] }
software:
  - type: deb
    install: [linux-image-cloud-amd64, openssh-server, from-archive, acl, libcap2-bin]
    debs: [probe_1.0.deb]
    sources:
      - { name: local, uri: "http://reader:canary-password@${archiveAddress}", suite: ./, key: key.asc }
  - { type: cpio, source: overlay }
checkpoints:
  - { name: app, run: '${writeVersion(1)}' }
system:
  hostname: box.example.org
  timezone: Asia/Tokyo
  locale: de_DE.UTF-8
  keymap: de(nodeadkeys)
  autologin: root
  users:
    - { name: guest, shell: /bin/sh }
    - { name: admin, uid: 1000, groups: [adm, builders], sudo: true, passwordHash: "${hash}", sshKeys: ["${SSH_KEY}"] }
  network:
    interfaces:
      - dhcp: true
      - mac: "${STATIC_MAC}"
        addresses: [192.0.2.10/24, "2001:db8::10/64"]
        routes: [{ to: 198.51.100.0/24, via: 192.0.2.1 }, { to: default, via: "2001:db8::1", metric: 7 }]
    dns: [10.0.2.3]
    search: [example.org]
  services: { enable: [hello], mask: [apt-daily.timer] }
  kernelArguments: [gharial_test=1, 'words="a b;$c"']
  files:
    - { path: /opt/way-out/file, content: inside }
    - { path: /etc/modprobe.d/early.conf, content: "blacklist floppy\\n" }
    - { path: /home/admin/.config/token, content: canary-token, mode: 0600, owner: admin, group: admin }
    - path: /etc/systemd/system/hello.service
      content: |
        [Unit]
        Wants=network-online.target
        [Service]
        Type=oneshot
        ExecStart=/usr/bin/touch /run/hello
        [Install]
        WantedBy=multi-user.target
`;
  writeFileSync(join(folder, "manifest.yaml"), manifest);
}

describe.skipIf(process.geteuid?.() !== 0)("an installed image (needs root)", () => {
  const identities: string[] = [];

  beforeAll(async () => {
    folder = mkdtempSync("/var/tmp/gharial-test-");
    image = join(folder, "first.img");
    hash = tool("openssl", "passwd", "-6", "open sesame").trim();
    using server = await serveFolder(join(folder, "archive"), { login: "reader:canary-password" });
    writeInputs(server.address);
    installed = await gharial(["install", join(folder, "manifest.yaml"), "--image", image, "--size", "3G"]);
    expect(installed.status, installed.stderr).toBe(0);
  });

  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  test("is a private, sparse GPT image, and nothing of the install is left on the host", async () => {
    const { size, blocks, mode } = statSync(image);
    expect([size, mode & 0o777]).toEqual([3 * 2 ** 30, 0o600]);
    expect(blocks * 512).toBeLessThan(size / 2);
    const { label, partitions } = JSON.parse(tool("sfdisk", "--json", image)).partitiontable;
    const typeAt = ({ start }) =>
      tool("sh", "-c", `blkid -p -o value -s TYPE -O ${start * 512} ${image} || true`).trim();
    expect([label, ...partitions.map(typeAt)]).toEqual(["gpt", "", "vfat", "ext4", "btrfs"]);
    await expect.poll(() => tracesOf(folder)).toEqual([]);
    expect(tool("ls", join(folder, "canary"))).toBe("");
  });

  test("reported progress that never went back and ended at 100", () => {
    const percents = [...installed.stderr.matchAll(/^ *(\d+)% /gm)].map((match) => Number(match[1]));
    expect(percents).toEqual(percents.toSorted((a, b) => a - b));
    expect(percents.length).toBeGreaterThan(10);
    expect(percents.at(-1)).toBe(100);
  });

  async function expectRunning(guest: Guest) {
    const state = await guest.run("systemctl is-system-running --wait || systemctl --failed");
    expect(state.output).toBe("running");
    expect(await sh(guest, "beadm list -H")).toMatch(/^first;[0-9a-f-]{36};NR;\/;\d+;static;\d+$/);
    expect(guest.transcript).toMatch(/GNU GRUB[^]*Linux version[^]*box login: root \(automatic login\)/);
    identities.push(await sh(guest, "cat /etc/machine-id /etc/ssh/ssh_host_ed25519_key.pub"));
  }

  test("boots under SeaBIOS with no network card, grows into a larger disk, and is as the manifest says", async () => {
    const larger = copyImage(image, folder);
    tool("truncate", "--size=6G", larger);
    await using guest = await bootGuest({ disks: [larger], firmware: "bios" });
    await expectRunning(guest);
    const facts = {
      "test -d /sys/firmware/efi || echo bios": "bios",
      "hostname; hostname --short": "box.example.org\nbox",
      "date +%Z": "JST",
      "echo $LANG; date -d 2000-01-03 +%A": "de_DE.UTF-8\nMontag",
      "dumpkeys | grep -E '^keycode +21 =' | awk '{ print $4 }'": expect.stringMatching(/z$|007a$/),
      "systemctl cat getty@tty1 serial-getty@ttyS0 | grep -c 'agetty --autologin root'": "2",
      "grep -c 'root@box' /dev/vcs1": "1",
      "id admin; id -u guest": expect.stringMatching(/^uid=1000\(admin\).*\(adm\).*\(sudo\).*\(builders\)\n1001$/),
      "getent passwd guest | cut -d: -f7": "/bin/sh",
      "getent shadow root guest admin | cut -d: -f2": `*\n*\n${hash}`,
      "su admin -c 'echo open sesame | sudo -S -p \"\" id -u'": "0",
      "su admin -c 'cd; cat .ssh/authorized_keys note .config/token; ls -d .bashrc'": `${SSH_KEY}\nmine\ncanary-token.bashrc`,
      "stat -c '%a %U' /root /home/admin /home/admin/.config/token /tmp": "700 root\n700 admin\n600 admin\n1777 root",
      "ls /run/hello; readlink /etc/systemd/system/apt-daily.timer": "/run/hello\n/dev/null",
      "cat /proc/cmdline": expect.stringMatching(/ gharial_test=1 "?words="?a b;\$c"/),
      "lsinitramfs /boot/initrd.img-* | grep early.conf": "etc/modprobe.d/early.conf",
      "from-archive; greet; readlink /bin; cat /opt/way-out/file": "archive\nhello\nusr/bin\ninside",
      "stat -c %h /opt/two; getcap /opt/two; getfacl -cnp /opt/two | grep 1234":
        "2\n/opt/two cap_net_raw=p\nuser:1234:r--",
      "cat /var/lib/probe": "disks: 0\nmknod: refused\nsystemd: unseen\npolicy: 101",
      "debconf-show shim-signed-common | grep -c 'disable_secureboot: false'": "1",
      "apt-mark showauto less; apt-mark showmanual gharial; dpkg --audit": "less\ngharial",
      "apt-get -s autoremove | grep -c ^Remv || true": "0",
      "stat -c %a /etc/apt/auth.conf.d/*; grep -rl canary-password /etc": "600\n/etc/apt/auth.conf.d/gharial.conf",
      "cd /var/log/gharial; grep -c 'name: first' manifest.yaml; grep -c 'Generating /boot/initrd' install-detail.log":
        "1\n1",
      "grep -rlE 'canary-(password|token)|\\$6\\$' /var/log/gharial || echo none": "none",
      "for m in / /home /var/log /data; do findmnt -no FSROOT $m; done":
        "/ROOT/first\n/shared/home\n/shared/var-log\n/shared/data",
      "stat -c %i /opt; btrfs filesystem label /": "256\ntank",
      "df --output=size -BG / | tail -1 | tr -d ' '": "6G",
      "beadm list -H -s | cut -d';' -f2": expect.stringContaining("first@install"),
      "gharial status": expect.stringContaining("first"),
      'before=$(head -c 2M /dev/vda | cksum); grub-install /dev/vda 2>&1 | head -1; [ "$before" = "$(head -c 2M /dev/vda | cksum)" ] && echo same':
        expect.stringMatching(/bootadm install-bootloader\nsame$/),
      [`${swapOn("/var/tmp/swap")}; beadm create first@swapping >/dev/null && ${swapOn("/swap")}; beadm create other 2>&1`]:
        expect.stringMatching(/active swap file: .*\/swap/),
    };
    const found = {};
    for (const script of Object.keys(facts)) found[script] = (await guest.run(`export LANGUAGE=en; ${script}`)).output;
    expect(found).toEqual(facts);
  });

  test("boots under OVMF, with DHCP on one card and static addresses on another", async () => {
    const card = [
      "-netdev",
      "hubport,id=alone,hubid=1",
      "-device",
      `virtio-net-pci,netdev=alone,mac=${STATIC_MAC},romfile=`,
    ];
    await using guest = await bootGuest({
      disks: [image],
      firmware: "uefi",
      ephemeral: true,
      network: "isolated",
      extraArguments: card,
    });
    await expectRunning(guest);
    expect(await sh(guest, "ls -d /sys/firmware/efi; hostname")).toBe("/sys/firmware/efi\nbox.example.org");
    const settled = "until ip address | grep -q 10.0.2.15 && ip -6 route | grep -q 'metric 7'; do sleep 1; done";
    const network = await sh(
      guest,
      `timeout 120 sh -c "${settled}"; ip address; ip route; ip -6 route; cat /run/systemd/resolve/resolv.conf`,
    );
    for (const expected of [
      "inet 192.0.2.10/24",
      "inet6 2001:db8::10/64",
      "198.51.100.0/24 via 192.0.2.1",
      "default via 2001:db8::1",
      "nameserver 10.0.2.3",
      "search example.org",
    ]) {
      expect(network).toContain(expected);
    }
    expect(await sh(guest, "ssh-keyscan -T 60 -t ed25519 localhost 2>/dev/null")).toContain("ssh-ed25519 AAAA");
  });

  test("comes up whole after a power cut in the midst of an update", async () => {
    const [update] = PHASES;
    const recording = await record(image, [{ ...update, boots: ["first", "new"] }]);
    expect(await cutAndBoot(recording, update.name, 1)).toMatch(/; (first|new) runs$/);
  });

  test("gave each of its first boots a machine id and a host key of its own", () => {
    const lines = identities.flatMap((identity) => identity.split("\n"));
    expect(lines).toEqual(
      [0, 1].flatMap(() => [expect.stringMatching(/^[0-9a-f]{32}$/), expect.stringMatching(/^ssh-/)]),
    );
    expect(new Set(lines).size).toBe(4);
  });
});

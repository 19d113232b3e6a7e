import { readFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { scratch, skipUnlessRoot } from "../../support/commands.js";
import { buildDeb } from "../../support/debs.js";
import { sh } from "../../support/guest.js";
import {
  addCheck,
  addUnit,
  freshImage,
  nextBoot,
  powerOn,
  prepare,
  restart,
  statusOf,
  USE_LOCAL_ARCHIVE,
  waitUntilUp,
} from "../../support/machine.js";

beforeEach(skipUnlessRoot);

const shop = (version: string, conf: string, more: { postinst?: string; Depends?: string } = {}) =>
  readFileSync(
    buildDeb(scratch(), "shop", {
      version,
      control: more.Depends ? { Depends: more.Depends } : {},
      files: {
        "etc/shop.conf": conf,
        "DEBIAN/conffiles": "/etc/shop.conf\n",
        "DEBIAN/postinst": `#!/bin/sh -e\n${more.postinst ?? ""}\n`,
      },
    }),
  );

/** Puts another of Debian's kernels into the local archive. Returns that kernel's version. */
async function offerAnotherKernel(image: string) {
  const said = await prepare(
    image,
    `apt-get update -qq
    installed=$(ls /lib/modules)
    other=$(apt-cache pkgnames linux-image- | grep -E '[0-9]-cloud-amd64$' | grep -v "$installed" | sort -V | tail -n 1)
    mkdir /srv/archive && cd /srv/archive && apt-get download -qq "$other"
    # Building an initramfs with every driver takes minutes without KVM.
    printf 'MODULES=list\\nCOMPRESSLEVEL=1\\n' >/etc/initramfs-tools/conf.d/quick
    printf 'virtio_pci\\nvirtio_blk\\nbtrfs\\n' >>/etc/initramfs-tools/modules
    echo "\${other#linux-image-}"`,
  );
  return said.trim().split("\n").at(-1) ?? "";
}

test("an update that brings a new kernel boots and is kept, with all that was written before a power cut", async () => {
  const image = await freshImage();
  const kernel = await offerAnotherKernel(image);
  await prepare(image, "cat >/tmp/shop.deb; dpkg -i /tmp/shop.deb", shop("1", "port=1\n\n\n\ncolour=red\n"));
  const postinst = "useradd --system shop; mkdir /var/log/shop /var/lib/shop; chown shop /var/log/shop /var/lib/shop";
  const second = shop("2", "port=2\n\n\n\ncolour=red\n", { postinst, Depends: `linux-image-${kernel}` });
  await prepare(image, `cat >/srv/archive/shop.deb; ${addCheck("healthy", "true")}; ${USE_LOCAL_ARCHIVE}`, second);

  let rivalId;
  {
    await using guest = powerOn(image);
    await waitUntilUp(guest);
    const fingerprint =
      "dpkg-query -W | md5sum; ls /boot /var/log/shop 2>&1 || true; systemctl show -p MainPID '*.service' | sort";
    const before = await sh(guest, fingerprint);
    const said = await sh(guest, "gharial update");
    expect(said).toMatch(/M +shop +1 -> 2/);
    expect(said).toContain(`linux-image-${kernel}`);
    expect(await sh(guest, fingerprint)).toBe(before);
    expect(await sh(guest, "beadm list -H -o name,flags")).toBe("debian;NR\ndebian-1;T");

    rivalId = await sh(
      guest,
      `useradd --system rival && touch /srv/rival && chown rival /srv/rival
      useradd --create-home alice && echo alice:after-the-update | chpasswd
      sed -i s/red/green/ /etc/shop.conf
      echo order >/var/local/orders
      echo renamed >/etc/hostname
      id -u rival; sync`,
    );
  }

  await using guest = powerOn(image);
  expect(await nextBoot(guest)).toEqual({ name: "debian-1", onTrial: true });
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "uname -r; hostname")).toBe(`${kernel}\nrenamed`);
  expect(await statusOf(guest)).toMatchObject({
    default: "debian-1",
    previous: "debian",
    trial: null,
    conflicts: [],
    warnings: [],
  });
  expect(await sh(guest, "cat /etc/shop.conf /var/local/orders")).toBe("port=2\n\n\n\ncolour=green\norder");
  expect(
    await sh(guest, "id -u rival; stat -c %U /srv/rival /var/lib/shop /var/log/shop; pwck -qr || pwck -r"),
  ).toMatch(new RegExp(`^${rivalId}\nrival\nshop\nshop`));
  const login = (password: string) => guest.run(`echo ${password} | setpriv --reuid nobody su alice -c 'id -un'`);
  expect((await login("after-the-update")).output).toMatch(/alice$/);
  expect((await login("wrong")).status).not.toBe(0);
  expect(
    await sh(guest, "ls /run/gharial; ps -e -o comm 2>/dev/null || cat /proc/[0-9]*/comm 2>/dev/null || true"),
  ).not.toMatch(/\.pid|^sleep$/m);

  // The old system keeps its kernel and modules, whatever becomes of them in the new one.
  await sh(
    guest,
    `echo note >/home/alice/note; find /lib/modules/* /boot/vmlinuz-* -maxdepth 0 ! -name '*${kernel}' -exec rm -r {} +`,
  );
  await sh(guest, "beadm activate -t debian");
  expect(await restart(guest)).toEqual({ name: "debian", onTrial: false });
  await waitUntilUp(guest);
  expect(await sh(guest, "modprobe dummy; dpkg-query -W shop; cat /home/alice/note; ls -d /var/log/shop")).toBe(
    "shop\t1\nnote\n/var/log/shop",
  );
  expect(await sh(guest, "beadm list -H -o name,flags")).toBe("debian;N\ndebian-1;R");
  expect((await guest.run("beadm destroy -F debian")).output).toContain("it is the running boot environment");
  expect(await sh(guest, "beadm create copy >/dev/null; beadm list -H -o origin copy")).toMatch(/^debian@/);
  expect(await restart(guest)).toEqual({ name: "debian-1", onTrial: false });
}, 1_500_000);

test("a kernel that apt installs in place boots next, and the apt hook keeps the system from before", async () => {
  const image = await freshImage();
  const kernel = await offerAnotherKernel(image);
  await prepare(image, `${USE_LOCAL_ARCHIVE}; apt-get update -qq; echo APT_BACKUP=yes >>/etc/gharial/update.conf`);

  await using guest = powerOn(image, { secureBoot: true });
  await waitUntilUp(guest);
  const old = await sh(guest, "uname -r");
  await sh(guest, `DEBIAN_FRONTEND=noninteractive apt-get install -y linux-image-${kernel}`);
  expect(await sh(guest, "beadm list -H -o name,kernel,policy")).toBe(
    `debian;${kernel};static\ndebian-backup-1;${old};auto,static`,
  );

  // Debian's own tools and ours do not get in each other's way.
  await sh(
    guest,
    "mkdir -p /boot/grub; grub-mkconfig -o /boot/grub/grub.cfg 2>&1 || true; ls /boot/efi/EFI; bootadm install-bootloader",
  );
  await sh(guest, "bootadm change-entry debian kargs='note=\"two words\" cost=$5;{x}'");
  await sh(guest, "beadm activate -t debian-backup-1");
  expect((await restart(guest)).name).toBe("debian-backup-1");
  await guest.waitForShell();
  expect((await restart(guest, "systemctl reboot --force")).name).toBe("debian");
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "uname -r")).toBe(kernel);
  expect(await sh(guest, "cat /proc/cmdline")).toContain('"note=two words" cost=$5;{x}');
  expect(await sh(guest, "mokutil --sb-state; efibootmgr | grep -c Gharial")).toBe("SecureBoot enabled\n1");
}, 1_500_000);

test.each(["trixie", "bookworm"] as const)(
  "on %s, a fast reboot keeps the fallback, and a good update after it is kept",
  async (suite) => {
    const image = await freshImage(suite);
    await using guest = powerOn(image);
    await waitUntilUp(guest);

    const broken = Buffer.from(addUnit("shop", "false")).toString("base64");
    await sh(guest, `echo ${broken} | base64 -d >/root/break.sh`);
    expect(await restart(guest, "gharial update --fast -- sh /root/break.sh")).toEqual({
      name: "debian-1",
      onTrial: true,
    });
    expect(guest.transcript).toMatch(/kexec/);
    expect(await nextBoot(guest)).toEqual({ name: "debian", onTrial: false });
    await waitUntilUp(guest);
    expect(await sh(guest, "gharial status")).toMatch(/The trial boot of debian-1 failed: .*shop\.service/);

    await sh(guest, "gharial update -- touch /usr/first");
    expect(await restart(guest, "gharial update --reboot -- touch /usr/second")).toEqual({
      name: "debian-3",
      onTrial: true,
    });
    expect(await waitUntilUp(guest)).toBe("running");
    await sh(guest, "ls /usr/first /usr/second");
    expect(await statusOf(guest)).toMatchObject({ running: "debian-3", default: "debian-3", trial: null });
  },
  1_500_000,
);

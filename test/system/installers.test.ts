import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { audit, click, onPage, openPage, startSite } from "../support/browser.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { Guest } from "../support/guest.js";
import { usedDisk } from "../support/interview.js";
import { blank } from "../support/pools.js";
import { inTerminal } from "../support/terminal.js";
import { builtOutputs, INSTALLER } from "./construct/built.js";

beforeEach(skipUnlessRoot);

const LONG = 1_800_000;
const PASSWORD = "canary words";
const iso = async () => join(await builtOutputs("installer", INSTALLER), "installer.iso");

/** Logs in as a person would, and returns what a command prints under sudo. */
async function afterLogin(disk: string, command: string, firmware: "bios" | "uefi" = "bios") {
  await using guest = new Guest({ disks: [disk], firmware, ephemeral: true });
  for (const [prompt, reply] of [
    [/ login: /, "ann"],
    [/(Passwor[dt]|パスワード): ?/, PASSWORD],
    [
      /ann@\w+:~\$ /,
      `echo '${PASSWORD}' | sudo -Sp '' sh -c 'echo be""gin $(systemctl is-system-running --wait; hostname; ${command}) end'`,
    ],
  ] as const) {
    await guest.waitFor(prompt);
    guest.send(`${reply}\n`);
  }
  return (await guest.waitFor(/begin (.*) end\n/))[1];
}

test(
  "the text installer, in German on the serial line of a guest with 1 GB, installs the ISO's system",
  async () => {
    const disk = blank(6000);
    {
      await using guest = new Guest({ disks: [await iso(), disk] });
      const enter = (times: number) => "\r".repeat(times);
      for (const [shown, keys] of [
        [/root@installer:~# /, "until grep -q Welcome /dev/vcs1; do sleep 1; done; LANG=de_DE.UTF-8 gharial install\n"],
        [/Willkommen/, enter(6)],
        [/Kein installiertes System/, enter(2)],
        [/Nachher/, enter(5)],
        [/ins Netz/, `\x15laden${enter(3)}`],
        [/Wo sind Sie/, enter(3)],
        [/Wer benutzt/, `\rann\r${PASSWORD}\r${PASSWORD}${enter(6)}`],
        [/Was soll/, enter(2)],
        [/Stimmt alles/, enter(1)],
        [/keine Daten verloren/, `\t${enter(1)}`],
      ] as const) {
        await guest.waitFor(shown);
        guest.send(keys);
      }
      expect((await guest.waitFor(/Das System ist installiert|nicht fertig.*/s, LONG))[0]).toBe(
        "Das System ist installiert",
      );
      guest.send("\x1b[D\r");
      await guest.waitFor(/reboot: Power down/);
      expect(guest.transcript).not.toContain(PASSWORD);
    }
    const settings =
      "readlink /etc/localtime; grep -h -e ^LANG -e LAYOUT /etc/locale.conf /etc/default/keyboard; ls /etc/profile.d | grep -c gharial";
    expect(await afterLogin(disk, settings)).toBe(
      'running laden /usr/share/zoneinfo/Europe/Berlin LANG=de_DE.UTF-8 XKBLAYOUT="de" 0',
    );
  },
  LONG,
);

test(
  "the browser installer, in Japanese, finishes in a guest with 1 GB, and its manifest repeats the install",
  async () => {
    const probe = createServer().listen(0, "127.0.0.1");
    await once(probe, "listening");
    const { port } = probe.address();
    probe.close();
    const [disk, second] = [blank(6000), blank(6000)];
    const network = [
      "-netdev",
      `user,id=lan,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:${port}`,
      "-device",
      "virtio-net-pci,netdev=lan,romfile=",
    ];
    let saved: string;
    {
      await using guest = new Guest({ disks: [await iso(), disk], extraArguments: network });
      await guest.waitForShell();
      guest.send(`LANG=ja_JP.UTF-8 gharial install --web --listen 0.0.0.0 --port ${port}; echo "status $?"\n`);
      const [url] = await guest.waitFor(/https:\/\/127\.0\.0\.1:\d+\/\w{32}\//);
      const page = await openPage(url);
      page.setDefaultTimeout(300_000);
      const next = async (title, fill = async () => undefined) => {
        await onPage(page, title);
        await fill();
        await click(page, "次へ");
      };
      await next("ようこそ");
      await next("キーボード", () => page.getByLabel("配列: 入力して検索").fill("us"));
      await next("新規インストール", () => page.getByText("見つかりませんでした").waitFor());
      await next("インストール先", () => audit(page, "japanese"));
      await next("ネットワーク", () => page.getByLabel("ホスト名").fill("mise"));
      await next("地域");
      await next("ユーザー", async () => {
        await page.getByLabel("ユーザー名").fill("ann");
        for (const label of ["パスワード", "パスワード (確認)"])
          await page.getByLabel(label, { exact: true }).fill(PASSWORD);
      });
      await next("ソフトウェア");
      await next("内容を確認");
      await click(page, "インストール");
      await onPage(page, "インストール中");
      await page.reload();
      await onPage(page, /完了し/, LONG);
      expect(await page.getByRole("main").innerText()).toContain("システムをインストールしました");
      await click(page, "回答を保存");
      const [download] = await Promise.all([
        page.waitForEvent("download"),
        page.getByRole("link", { name: "install.xml" }).click(),
      ]);
      saved = readFileSync(await download.path(), "utf8");
      await click(page, "戻る");
      await click(page, "閉じる");
      await guest.waitFor(/status 0/);
    }
    const settings = "grep ^LANG /etc/locale.conf";
    expect(await afterLogin(disk, settings, "uefi")).toBe("running mise LANG=ja_JP.UTF-8");
    {
      await using guest = new Guest({ disks: [await iso(), second] });
      await guest.waitForShell();
      const { status, output } = await guest.run(
        `cat >m.xml <<'END'\n${saved}\nEND\ngharial install m.xml --yes --no-cache`,
        LONG,
      );
      expect(status, output).toBe(0);
    }
    expect(await afterLogin(second, settings)).toBe("running mise LANG=ja_JP.UTF-8");
  },
  2 * LONG,
);

test(
  "Debian goes from the network into free space, is upgraded into a new boot environment, and is updated from the console",
  async () => {
    const disk = usedDisk();
    const photos = disk.partitions()[0];
    const site = await startSite(["install", "--web", "--disk", disk.path]);
    const page = await openPage(site.url);
    const next = async (title, fill = async () => undefined) => {
      await onPage(page, title);
      await fill();
      await click(page, "Next");
    };
    await next("Welcome");
    await next("keyboard");
    await next("A fresh install", () => page.getByText("No installed system").waitFor());
    await next("Where should", async () => {
      await page.getByLabel("Free space").check();
      await page.getByText("The system needs at least").waitFor();
      await page.setViewportSize({ width: 1120, height: 880 });
      await audit(page, "browser-installer");
    });
    await next("network");
    await next("Where are you");
    await next("Who will", async () => {
      await page.getByLabel("User name").fill("ann");
      for (const label of ["Password", "Password again"]) await page.getByLabel(label, { exact: true }).fill(PASSWORD);
    });
    await next("What should", async () => {
      await page.getByLabel("Everyday tools").uncheck();
      await page.getByLabel("More packages").fill("linux-image-cloud-amd64");
    });
    await next("Is this right");
    await click(page, "Install");
    await onPage(page, "Installing");
    await audit(page, "progress");
    await page.getByText(/^[1-9]\d%$/).waitFor({ timeout: LONG });
    await click(page, "Stop");
    await click(page, "Try again");
    await onPage(page, "Installing");
    await onPage(page, /All done|did not finish/, LONG);
    expect(await page.getByRole("main").innerText()).toContain("All done");
    await audit(page, "finish");
    await click(page, "Save answers");
    await click(page, "Save");
    await page.getByText("Saved as").waitFor();
    await click(page, "Back");
    await click(page, "Close");
    expect((await site.done).status).toBe(0);
    expect(disk.partitions()[0]).toEqual(photos);

    const { press, shows, screen } = inTerminal([
      "install",
      "--ask",
      join(site.folder, "install.yaml"),
      "--disk",
      disk.path,
    ]);
    const enter = (times: number) => press(...Array(times).fill("Enter"));
    await shows("Welcome");
    enter(5);
    await shows("One installed system");
    press("Down", "Enter", "Enter", "C-u", "later");
    enter(3 + 3 + 9 + 6);
    await shows("The new boot environment debian-1 in rpool");
    press("Enter");
    await shows("No data is lost");
    press("Tab", "Enter");
    await expect.poll(() => screen(), { timeout: LONG, interval: 2000 }).toMatch(/All done|did not finish/);
    expect(screen()).toContain("All done");
    press("Enter");
    await shows("status 0");
    expect(await afterLogin(disk.file, "beadm list -H -o name,flags")).toBe("running later debian; debian-1;NR");

    const older = "sed -i '/^Package: netbase$/,/^$/s/^Version: .*/Version: 1/' /var/lib/dpkg/status";
    expect((await gharial(["beadm", "-r", disk.path, "exec", "debian-1", "--", "sh", "-c", older])).status).toBe(0);
    const manager = await openPage((await startSite(["console", "-r", disk.path])).url);
    const tab = (name) => manager.getByRole("navigation").getByRole("button", { name }).click();
    await tab("Updates");
    await click(manager, "Look for updates");
    await manager.getByRole("row", { name: "netbase" }).waitFor();
    await audit(manager, "pending");
    await click(manager, "Update");
    await manager.getByText("The update is ready in debian-2").waitFor();
    await tab("Boot environments");
    await manager.getByRole("row", { name: /debian-2.*boots once/ }).waitFor();
    await manager.setViewportSize({ width: 1280, height: 600 });
    await audit(manager, "console");
  },
  2 * LONG,
);

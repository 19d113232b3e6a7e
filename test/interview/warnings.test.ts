import { beforeEach, describe, expect, test } from "vitest";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { diskOfOtherDebian, installableAnswers, usedDisk } from "../support/interview.js";
import { begin, USER } from "./driver.js";

beforeEach(skipUnlessRoot);

test.each([
  ["en", "Secure Boot will refuse this system", "gains the new loader"],
  ["de", "lehnt Secure Boot dieses System ab", "erhält den neuen Bootloader"],
])("in %s, another Debian's ESP is warned of on the summary and on the last page", async (language, warning, gains) => {
  const { file } = installableAnswers();
  const { goTo, notes, view, install } = await begin([diskOfOtherDebian()], { file, language });
  await goTo("summary", { layout: "free" });
  expect(notes("warning")).toEqual([expect.stringContaining(warning)]);
  const [before, after] = view().blocks.find(({ kind }) => kind === "disk").bars;
  expect([before.segments[0].use, after.segments[0].use]).toEqual(["kept", "other"]);
  expect(after.segments[0].label).toContain(gains);
  await install("finish");
  // Only a step can find that the stand-in system has no resolver.
  expect(notes("warning")).toEqual([expect.stringContaining(warning), expect.stringContaining("systemd-resolved")]);
});

test("an unattended install's plan tells of the ESP too", async () => {
  const args = ["install", installableAnswers().file, "--disk", diskOfOtherDebian().path, "--dry-run", "--no-cache"];
  expect((await gharial(args)).stdout).toMatch(/kept +1 .*gains the new loader.*Secure Boot will refuse/s);
});

test("a warning of the software and of the network reaches the summary", async () => {
  const { goTo, answer, notes, field } = await begin([usedDisk()]);
  await goTo("network");
  const remarks = (address, gateway) => (answer({ addressing: "static", address, gateway }), notes("warning"));
  expect(remarks("192.0.2.9/24 2001:db8::9/64", "192.0.2.1 2001:db8::1 fe80::1")).toEqual([]);
  expect(remarks("192.0.2.9/24", "2001:db8::1")).toEqual([expect.stringContaining("lies outside")]);
  expect(remarks("192.0.2.255/24", "")).toEqual([expect.stringContaining("last address")]);
  remarks("192.0.2.9/24", "192.0.2.9");
  expect(field("gateway").error).toContain("own address");
  remarks("192.0.2.9/24", "198.51.100.1");
  await goTo("summary", USER);
  expect(notes("warning")).toEqual([
    expect.stringContaining("no security updates"),
    expect.stringContaining("The router 198.51.100.1 lies outside the network of 192.0.2.9/24"),
  ]);
});

describe.each([
  {
    language: "de",
    unknown: "Das Paket „databse“ ist unbekannt.\nMeinten Sie „database“?",
    security: /^Das System erhält keine Sicherheitsupdates/,
    noRoom: /Root-Pool findet keine 30 GiB Platz: Die größte Lücke hat 13 GiB/,
    onlyBios: /daher startet ihn nur ein BIOS/,
    lists: /Paketlisten lassen sich nicht laden.*\nUrsache: .*nonexistent/s,
    step: /^Der Schritt „.*“ ist fehlgeschlagen\.\n\S+ ist mit dem Status \d+ fehlgeschlagen\.\nUrsache: \S/,
  },
  {
    language: "ja",
    unknown: "パッケージ「databse」は見つかりません。\n「database」ではありませんか。",
    security: /^このシステムはセキュリティ更新を受け取れません/,
    noRoom: /ルートプール に必要な 30 GiB の空きがありません/,
    onlyBios: /BIOS でのみ起動できます/,
    lists: /パッケージ一覧を取得できません.*\n原因: .*nonexistent/s,
    step: /^「.*」の段階で失敗しました。\n\S+ がステータス \d+ で失敗しました。\n原因: \S/,
  },
])("in $language", ({ language, unknown, security, noRoom, onlyBios, lists, step }) => {
  test("the planner's errors and warnings are translated", async () => {
    const [disk, mbr] = [usedDisk(), standInDisk({ size: "8G", table: "label: dos\n,1G\n" })];
    const { goTo, answer, notes } = await begin([disk, mbr], { language });
    await goTo("disks");
    answer({ layout: "edit", disk: disk.path, rootSize: "30 GB" });
    expect(notes("danger")).toEqual([expect.stringMatching(noRoom)]);
    answer({ layout: "free", disk: mbr.path });
    expect(notes("warning")).toEqual([expect.stringMatching(onlyBios)]);
  });

  test("an unknown package and a warning about the mirror are translated", async () => {
    const { goTo, answer, notes, field } = await begin([usedDisk()], { language });
    await goTo("software", USER);
    answer({ packages: "databse" });
    await expect.poll(() => field("packages").error).toBe(unknown);
    answer({ packages: "" });
    await goTo("summary");
    expect(notes("warning")).toEqual([expect.stringMatching(security)]);
  });

  test("a tool's failure is translated, with the tool's own words as the cause", async () => {
    const { goTo, answer, notes, field, install } = await begin([usedDisk()], { language });
    await goTo("software", USER);
    const archive = field("archive").value;
    answer({ archive: "file:///nonexistent" });
    await expect.poll(() => notes("danger")).toEqual([expect.stringMatching(lists)]);
    answer({ archive });
    await install("failed");
    expect(notes("danger")).toEqual([expect.stringMatching(step)]);
  });
});

import { beforeEach, expect, test } from "vitest";
import { gharial, skipUnlessRoot, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { standInAnswers, usedDisk } from "../support/interview.js";
import { inTerminal } from "../support/terminal.js";

beforeEach(skipUnlessRoot);

const enter = (times: number) => Array(times).fill("Enter");
const start = async (disk, env = {}) =>
  inTerminal(["install", "--ask", await standInAnswers(), "--disk", disk.path, "--no-cache"], env);

test("cancelling at the summary leaves the disk as it was, and the terminal too", async () => {
  const disk = standInDisk({ size: "2G", table: "label: gpt\n,100M\n" });
  disk.onPartition(1, `mkfs.ext4 -q -L "$(printf '\\033[2J\\033[31mred')" "$1"`);
  const hash = () => tool("cksum", disk.path);
  const [before, writes] = [hash(), disk.writes()];
  const { press, shows, screen } = await start(disk);
  await shows("Welcome");
  press(...enter(2), "germ");
  await shows(/1\/3\n +\( \) Germany/);
  press(...enter(3));
  await shows("No installed system");
  press(...enter(2));
  await shows(/Before +x+·+\n +x ext4 ".*red" \(erased\)/);
  press(...enter(5), "C-u", "my host", "Enter");
  await shows(/Host name +my host\n +! Use up to/);
  press("Left", "Left", "Left", "Left", "BSpace", "-", ...enter(3), "tokyo", ...enter(3));
  press("Enter", "ann", "Enter", "canary", "Enter", "canary");
  await shows(/Password again +\*{6}\n/);
  press(...enter(6));
  await shows(/needs at least/);
  press(...enter(6));
  await shows("Is this right?");
  expect(screen()).toMatch(/Network +my-host, Automatic.*User +ann, sudo.*Asia\/Tokyo.*Keyboard +de\n/s);
  press("Escape");
  await shows("What should it have?");
  press("BTab", "Enter");
  await shows("Is this right?");
  press("C-c");
  await shows(/Nothing was written.\n.*status 130\nrestored/s);
  expect([hash(), disk.writes()]).toEqual([before, writes]);
});

test("wide characters line up, in a locale that was never generated", async () => {
  const { press, shows, screen, tmux } = await start(usedDisk(), { LANG: "ja_JP.UTF-8" });
  await shows("ようこそ");
  press(...enter(5));
  await shows("見つかりませんでした");
  press(...enter(7));
  await shows("ホスト名");
  const columns = [];
  for (const label of ["アドレスの設定", "ホスト名"]) {
    press(...(columns.length === 0 ? ["Tab"] : ["BTab", "Home"]));
    await expect.poll(() => screen("-e")).toContain(`[1m${label}`);
    columns.push(Number(tmux("display", "-p", "#{cursor_x}")));
  }
  // The cursor is inside "( )", and at the start of the text.
  expect(columns).toEqual([24, 23]);
  expect(screen()).toMatch(/\n {2}ホスト名 {13}debian\n.*\n {2}アドレスの設定 {7}\(/s);
});

test("the Linux console says that it cannot show Japanese, and goes on in English", async () => {
  const { shows, screen } = await start(usedDisk(), { LANG: "ja_JP.UTF-8", TERM: "linux" });
  await shows("This console cannot show Japanese");
  expect(screen()).toMatch(/Welcome.*\(\*\) Japanese/s);
});

test("a vt220 gets ASCII and no colour", async () => {
  const { press, shows, screen } = await start(usedDisk(), { LANG: "de_DE", TERM: "vt220" });
  await shows("rueckgaengig");
  press(...enter(5));
  await shows("Kein installiertes System");
  press(...enter(5));
  await shows(/Nachher +\++#+\n.*System: \d+,\d GiB/s);
  expect(screen()).toMatch(/^[\n -~]*$/);
  expect(screen("-e").replace(/\x1b\[(39|49)m/g, "")).not.toMatch(/\x1b\[([\d;]*;)?[349]\d/);
});

test("without a terminal or a manifest it says what it needs, and takes no flag that it would ignore", async () => {
  const disk = ["--disk", usedDisk().path];
  for (const [args, message] of [
    [[], "no terminal to ask on"],
    [["--yes"], "--yes needs a manifest"],
    [["--web", "--wipe"], "--wipe needs a manifest"],
    [["--port", "0"], "--port needs --web"],
    [["--web", "--listen", "nowhere"], "not an IP address"],
  ]) {
    expect(await gharial(["install", ...args, ...disk])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
  }
});

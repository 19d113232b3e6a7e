import { readFileSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { headerOf, ok, PASSPHRASE, secretFile, unlocked, volumeKeyOf, waysOf } from "../../keys/support.js";
import { skipUnlessRoot, startBin } from "../../support/commands.js";
import { descendantsOf } from "../../support/host.js";
import { blank, standInGrub, systemImage } from "../../support/pools.js";

beforeEach(skipUnlessRoot);

test("a change of the volume key that is killed is finished by the same command, for each disk of a mirror", async () => {
  const [first, second] = [await systemImage({ size: 400, passphrase: PASSPHRASE, files: standInGrub() }), blank(500)];
  await ok(first, ["mirror", "attach", second, "--yes"]);
  const before = volumeKeyOf(headerOf(first), PASSPHRASE);
  const env = { GHARIAL_POOL: `${first},${second}`, GHARIAL_PASSPHRASE_FILE: secretFile() };
  const { child, done } = startBin("gharial", ["key", "change", "--volume-key"], { env });
  // The header has such a segment only while a stretch is being written. A stopped tool cannot move on.
  await expect
    .poll(
      () => {
        const [worker] = descendantsOf(child.pid).filter(({ command }) => /^cryptsetup .*reencrypt/.test(command));
        if (!worker) return false;
        process.kill(worker.pid, "SIGSTOP");
        const isWriting = readFileSync(headerOf(first), "latin1").includes('"in-reencryption"');
        process.kill(worker.pid, isWriting ? "SIGKILL" : "SIGCONT");
        return isWriting;
      },
      { interval: 20 },
    )
    .toBe(true);
  await done;

  const both = `${second},${first}`;
  expect((await unlocked(both, ["beadm", "list"])).stderr).toContain("`gharial key change --volume-key` finishes it");
  await ok(both, ["key", "change", "--volume-key"]);
  for (const half of [first, second]) expect(volumeKeyOf(headerOf(half), PASSPHRASE)).not.toBe(before);
  const ways = await waysOf(both);
  expect(ways.map(({ kind, partial }) => [kind, partial]).sort()).toEqual([
    ["passphrase", undefined],
    ["recovery", undefined],
  ]);
  await ok(both, ["mirror", "repair"]);
});

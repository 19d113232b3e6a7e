// A send can take hours. It holds its own snapshots, and neither the pool's lock nor the program that runs it.
import { randomBytes, randomUUID } from "node:crypto";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { MiB } from "../../src/base/size.js";
import { encodeFacts } from "../../src/be/facts.js";
import { openSystem } from "../../src/be/system.js";
import { BootEnvironments } from "../../src/library/be.js";
import { ZoneEnvironments } from "../../src/library/zone.js";
import { backUp, verifyStream } from "../../src/recovery/backup.js";
import { bin, scratch, skipUnlessRoot, tool } from "../support/commands.js";
import { nativeListing, systemImage, writeIn } from "../support/pools.js";

const ZONE_DATASET = "zones/web/ROOT/zbe";
let image: string;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  // The files are larger than a pipe, so a send waits for its reader.
  image = await systemImage({ files: { large: randomBytes(2 * MiB) } });
  await using environments = await BootEnvironments.open({ pool: image });
  await environments.create("second");
  const facts = encodeFacts({ uuid: randomUUID(), parent: (await environments.get("second")).uuid, active: 1 });
  await using system = await openSystem(image);
  await system.pool.create(ZONE_DATASET, { facts });
  await writeIn(image, ZONE_DATASET, { large: randomBytes(2 * MiB) });
});

const beadm = (...args: string[]) => bin("beadm", args, { env: { GHARIAL_POOL: image } });

const SENDS = {
  async "a backup"(fd: number) {
    await using system = await openSystem(image);
    await backUp(system, ["second"], fd);
  },
  async "an export"(fd: number) {
    await using environments = await BootEnvironments.open({ pool: image });
    await environments.export("second", fd);
  },
  async "a zone's export"(fd: number) {
    await using environments = await ZoneEnvironments.open({ pool: image });
    await environments.export("zbe://web/zbe", fd);
  },
};

test.each(Object.entries(SENDS))("while %s waits for its reader, other changes are made", async (_, send) => {
  const before = await nativeListing(image);
  const pipe = join(scratch(), "pipe");
  tool("mkfifo", pipe);
  const [reader, writer] = await Promise.all([open(pipe, "r"), open(pipe, "w")]);
  // The reader is this same program, so a send that blocked it would never end.
  const sending = send(writer.fd).finally(() => writer.close());
  const { buffer: start } = await reader.read(Buffer.alloc(1));

  // Each change begins by destroying the automatic snapshots that nobody holds.
  expect(await beadm("create", "first@meanwhile")).toMatchObject({ status: 0 });
  expect(await beadm("destroy", "-F", "first@meanwhile")).toMatchObject({ status: 0 });
  expect(await beadm("destroy", "-F", "second")).toMatchObject({ stderr: expect.stringContaining("another command") });

  await using copy = await open(join(scratch(), "copy"), "w+");
  await copy.write(Buffer.concat([start, await reader.readFile()]), 0, undefined, 0);
  await reader.close();
  await sending;
  expect(await verifyStream(copy.fd, {})).toMatchObject({ hasChecksums: true });
  expect(await nativeListing(image)).toEqual(before);
});

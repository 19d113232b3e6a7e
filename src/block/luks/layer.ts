import { setTimeout as sleep } from "node:timers/promises";
import { waitForLock } from "../../base/lock.js";
import { type Held, isClaimed, type Layer } from "../device.js";
import { readLuksHeader } from "./header.js";
import { createMapping, hasDeviceMapper, holdMapping, mappingOn, parentOfMapping } from "./mapper.js";
import { holdServed, isServed, parentOfServed, serve } from "./served.js";

const END_TRIES = 500;
const END_PAUSE_MS = 10;

/** The plain side of a device that Gharial has encrypted. One that is open already is shared, and needs no key. */
export const luksLayer: Layer = {
  async open({ path, keyOf }, scope) {
    if (!keyOf || !readLuksHeader(path)) return undefined;
    const plain = hold(path) ?? (await unlock(path, await keyOf(path)));
    scope.defer(() => waitForEnd(path));
    return scope.use(plain).path;
  },
  parentOf(folder) {
    const path = parentOfMapping(folder) ?? parentOfServed(folder);
    return path === undefined ? undefined : { path };
  },
};

function hold(device: string): Held | undefined {
  return holdMapping(device) ?? holdServed(device);
}

async function unlock(device: string, key: Buffer): Promise<Held> {
  // Not the device itself, whose lock cryptsetup and udev take.
  using _turn = await waitForLock("/sys/block");
  await waitForEnd(device);
  return hold(device) ?? (await (hasDeviceMapper() ? createMapping(device, key) : serve(device, key)));
}

/** When the plain side has gone, it takes the kernel or the server a moment to let go of the device beneath. */
async function waitForEnd(device: string): Promise<void> {
  const isEnding = (): boolean => mappingOn(device) === undefined && !isServed(device) && isClaimed(device);
  for (let tries = 0; tries < END_TRIES && isEnding(); tries++) await sleep(END_PAUSE_MS);
}

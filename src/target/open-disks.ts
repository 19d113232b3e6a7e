import { GharialError } from "../base/errors.js";
import { Disk } from "../block/disk.js";
import type { Partition } from "../block/table.js";
import type { Member } from "./plan.js";

/** Opens each disk of a plan once, when it is first wanted. */
export class OpenDisks implements Disposable {
  readonly #disks = new Map<string, Disk>();

  disk(path: string): Disk {
    const disk = this.#disks.get(path) ?? Disk.open(path);
    this.#disks.set(path, disk);
    return disk;
  }

  partition({ disk, partition }: Member): Partition {
    const found = this.disk(disk).partitions.find(({ number }) => number === partition);
    if (found) return found;
    throw new GharialError("no-pool", `${disk} has no partition ${partition ?? "for its pool"}`);
  }

  async devices(members: readonly Member[]): Promise<string[]> {
    const devices: string[] = [];
    for (const member of members) devices.push(await this.disk(member.disk).device(this.partition(member)));
    return devices;
  }

  [Symbol.dispose](): void {
    for (const disk of this.#disks.values()) disk[Symbol.dispose]();
    this.#disks.clear();
  }
}

import { closeSync, openSync, readSync, writeFileSync, writeSync } from "node:fs";

const SECTOR = 512;
const [FLUSH, DISCARD] = [1n, 4n];

/** Every write and flush that a guest sends to a disk, in the format of Linux's dm-log-writes. */
export class WriteLog {
  constructor(readonly file: string) {
    writeFileSync(file, "");
  }

  /** For QEMU's `-blockdev`. */
  blockdev(name: string, image: string) {
    const files = { file: { driver: "file", filename: image }, log: { driver: "file", filename: this.file } };
    return JSON.stringify({ driver: "blklogwrites", "node-name": name, ...files, "log-super-update-interval": 1 });
  }

  /** How many entries it has so far. */
  get length() {
    return this.#withFile((fd) => Number(read(fd, 0, SECTOR).readBigUInt64LE(16)));
  }

  entries() {
    let place = SECTOR;
    return this.#withFile((fd) =>
      Array.from({ length: this.length }, () => {
        const header = read(fd, place, SECTOR);
        const [offset, size] = [0, 8].map((at) => Number(header.readBigUInt64LE(at)) * SECTOR);
        const flags = header.readBigUInt64LE(16);
        const entry = {
          offset,
          size: flags & DISCARD ? 0 : size,
          data: place + SECTOR,
          isFlush: (flags & FLUSH) !== 0n,
        };
        place += SECTOR + entry.size;
        return entry;
      }),
    );
  }

  /**
   * Makes a copy of the disk as it was at first into what a power cut after `count` entries leaves: all up to the last
   * flush, and of the later writes only those that `survives` picks. Returns how many are lost.
   */
  replay(image: string, count: number, survives: () => boolean) {
    const sent = this.entries().slice(0, count);
    const flushed = sent.findLastIndex(({ isFlush }) => isFlush);
    const kept = sent.filter((_, index) => index <= flushed || survives());
    const disk = openSync(image, "r+");
    this.#withFile((fd) =>
      kept.forEach(({ offset, size, data }) => writeSync(disk, read(fd, data, size), 0, size, offset)),
    );
    closeSync(disk);
    return sent.length - kept.length;
  }

  #withFile<T>(use: (fd: number) => T) {
    const fd = openSync(this.file, "r");
    try {
      return use(fd);
    } finally {
      closeSync(fd);
    }
  }
}

function read(fd: number, position: number, size: number) {
  const bytes = Buffer.alloc(size);
  readSync(fd, bytes, 0, size, position);
  return bytes;
}

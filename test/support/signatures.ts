// What other volume managers leave on a partition, as offsets and bytes. A negative offset counts from the end.

export function lvmLabel() {
  const label = Buffer.alloc(512);
  label.write("LABELONE");
  label.writeUInt32LE(1, 8);
  label.writeUInt32LE(32, 20);
  label.write(`LVM2 001${"a".repeat(32)}`, 24);
  let crc = 0xf597a6cf;
  for (const byte of label.subarray(20)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  label.writeUInt32LE(crc >>> 0, 16);
  return [[512, label]];
}

/** Older versions of blkid count the uberblocks, and newer ones read the list of settings. */
export function zfsLabels() {
  const label = Buffer.alloc(256 << 10);
  const words = (...values: number[]) =>
    Buffer.from(values.map((one) => one.toString(16).padStart(8, "0")).join(""), "hex");
  const pair = (name: string, value: number) => {
    const text = Buffer.from(name.padEnd(Math.ceil(name.length / 4) * 4, "\0"));
    return Buffer.concat([words(28 + text.length, 32, name.length), text, words(8, 1, 0, value)]);
  };
  const settings = Object.entries({ version: 5000, state: 1, txg: 4, pool_guid: 7, guid: 8 });
  Buffer.concat([words(0x01010000, 0, 1), ...settings.map(([name, value]) => pair(name, value))]).copy(label, 16 << 10);
  for (let at = 128 << 10; at < label.length; at += 1024) label.writeUInt32LE(0x00bab10c, at);
  return [0, 1, -2, -1].map((index) => [index * label.length, label]);
}

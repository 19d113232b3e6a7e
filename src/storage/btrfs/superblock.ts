import { readAt, readNumber, readString, readUuid } from "../../block/bytes.js";

/** What one device says of itself and of its file system. */
export interface Superblock {
  readonly device: string;
  readonly name: string;
  readonly uuid: string;
  /** How many devices the file system should have. */
  readonly members: number;
  /** This device's number among them. */
  readonly member: number;
  /** The last transaction that reached this device. */
  readonly generation: number;
  /** Where that transaction put the trees, and how much they hold. It is the same on members that took part in it. */
  readonly state: string;
}

const OFFSET = 0x10000;
const FIELD = {
  uuid: 0x20,
  magic: 0x40,
  generation: 0x48,
  root: 0x50,
  used: 0x78,
  members: 0x88,
  member: 0xc9,
  label: 0x12b,
};
const LABEL_LENGTH = 256;

export function readSuperblock(device: string): Superblock | undefined {
  const block = readAt(device, OFFSET, 4096);
  if (readString(block, FIELD.magic, 8) !== "_BHRfS_M") return undefined;
  return {
    device,
    name: readString(block, FIELD.label, LABEL_LENGTH),
    uuid: readUuid(block, FIELD.uuid),
    members: readNumber(block, FIELD.members),
    member: readNumber(block, FIELD.member),
    generation: readNumber(block, FIELD.generation),
    state: [FIELD.generation, FIELD.root, FIELD.used].map((offset) => readNumber(block, offset)).join(),
  };
}

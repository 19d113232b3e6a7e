import { join } from "node:path";
import { Scope } from "../src/base/scope.js";
import { discover } from "../src/target/discovery/discover.js";
import { type Benchmark, time } from "./measure.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const [FEW, MANY] = [10, 100];

/** Each disk is a loop device with an ext4 partition, an empty partition and a gap. */
export const measure: Benchmark = async (folder) => {
  const model = join(folder, "model.img");
  const script = `truncate --size=64M "$0"; printf 'label: gpt\\n,16M\\n,16M\\n' | sfdisk --quiet "$0"
    mkfs.ext4 -q -E offset=1048576 "$0" 16M`;
  time(["sh", "-ec", script, model]);

  await using scope = new Scope();
  const devices = Array.from({ length: MANY }, (_, index) => {
    const file = join(folder, `${index}.img`);
    time(["cp", "--sparse=always", model, file]);
    const device = time(["losetup", "--find", "--show", file]).stdout.trim();
    scope.defer(() => void time(["losetup", "--detach", device]));
    return device;
  });
  const secondsPerDisk = async (count: number): Promise<number> => {
    const started = performance.now();
    await discover({ devices: devices.slice(0, count) });
    return (performance.now() - started) / 1000 / count;
  };

  const [ours, theirs]: [number[], number[]] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    theirs.push(await secondsPerDisk(FEW));
    ours.push(await secondsPerDisk(MANY));
  }
  return [{ work: `Discovery, for each of ${MANY} disks`, peer: `for each of ${FEW}`, ours, theirs, target: 1.2 }];
};

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GiB } from "../src/base/size.js";
import { COLUMNS } from "../src/storage/zfs/catalog.js";
import { Guest } from "../src/vm/guest.js";
import { alternate, type Benchmark, type Comparison, ourCommand, type Timing, time } from "./measure.js";
import { STANDARD_PACKAGES } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const LIST_ROUNDS = 5;
const MANY = 200;

export const measure: Benchmark = async (folder) => {
  const install = (type: string) => (): Timing => {
    const [manifest, image] = [join(folder, `${type}.yaml`), join(folder, `${type}.img`)];
    // A package that changes nothing, but that no cached step has.
    const software = [{ type: "deb", suite: "trixie", install: STANDARD_PACKAGES, debs: [uniquePackage(folder)] }];
    const settings = { name: "bench", target: { pools: [{ type }] }, software, system: { autologin: "root" } };
    writeFileSync(manifest, JSON.stringify(settings));
    rmSync(image, { force: true });
    return time(ourCommand("gharial", "install", manifest, "--image", image));
  };
  time(ourCommand("gharial", "zfs-helper"));
  const times = alternate(ROUNDS, install("zfs"), install("btrfs"));
  const image = { work: "ZFS image, module cached", peer: "btrfs image", target: 4, ...times };
  return [image, await measureList(join(folder, "zfs.img"))];
};

function uniquePackage(folder: string): string {
  const [root, deb] = [join(folder, "unique"), join(folder, "unique.deb")];
  const control = `Package: unique\nVersion: ${Date.now()}\nArchitecture: all\nMaintainer: none\nDescription: none\n`;
  time(["mkdir", "-p", "-m", "755", join(root, "DEBIAN")]);
  writeFileSync(join(root, "DEBIAN/control"), control);
  time(["dpkg-deb", "--build", root, deb]);
  return deb;
}

/** The copies are made with `zfs`, from one true clone, since `beadm create` would take an emulated guest too long. */
const MAKE_MANY = `
beadm create model
origin=$(zfs list -Ho origin rpool/ROOT/model)
tag=$(zfs list -Ho org.gharial:dataset rpool/ROOT/model)
uuid=$(zfs list -Ho org.opensolaris.libbe:uuid rpool/ROOT/model)
for count in $(seq 3 ${MANY}); do
  read -r fresh </proc/sys/kernel/random/uuid
  zfs clone -o canmount=noauto -o mountpoint=/ -o "org.gharial:dataset=\${tag//$uuid/$fresh}" $origin rpool/ROOT/be$count &
  [ $((count % 10)) != 0 ] || wait
done
[ $(beadm list -H | wc -l) = ${MANY} ]`;

const TIME_BOTH = `
TIMEFORMAT=%R
for round in $(seq ${LIST_ROUNDS}); do
  time beadm list >/dev/null
  time { node -e 0; zfs list -Hpr -t filesystem,volume,snapshot -o ${COLUMNS.join()} rpool >/dev/null; }
done`;

const COUNT_CALLS = `
mkdir /opt/counting
for tool in zfs zpool; do
  printf '#!/bin/sh\\necho >>/opt/counting/calls; exec %s "$@"' $(command -v $tool) >/opt/counting/$tool
done
chmod +x /opt/counting/*
PATH=/opt/counting:$PATH beadm list >/dev/null
wc -l </opt/counting/calls`;

async function measureList(image: string): Promise<Comparison> {
  await using guest = new Guest({ disks: [image], memory: 2 * GiB });
  await guest.waitForShell();
  const run = async (script: string): Promise<string> => {
    const { status, output } = await guest.run(`set -e\n${script}`);
    if (status !== 0) throw new Error(`this failed in the guest: ${script}\n${output}`);
    return output;
  };
  await run(`systemctl is-system-running --wait\n${MAKE_MANY}`);
  const seconds = (await run(TIME_BOTH)).split("\n").map(Number);
  const calls = await run(COUNT_CALLS);
  const [ours = [], theirs = []] = [0, 1].map((side) => seconds.filter((_, index) => index % 2 === side));
  const note = `${calls} calls of zfs and zpool`;
  return { work: `beadm list of ${MANY}, in a guest`, peer: "node -e 0 and zfs list", target: 1.5, ours, theirs, note };
}

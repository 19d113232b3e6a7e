// One guest lives through the phases while its disk's writes are logged. Any moment of that life can then be made into
// the disk that a power cut would have left, without what the disk had not been told to flush, and booted.
import { join } from "node:path";
import { expect } from "vitest";
import { temporaryFolder } from "../../src/base/files.js";
import { scratch } from "../support/commands.js";
import { Guest, sh } from "../support/guest.js";
import { copyImage } from "../support/images.js";
import { nextBoot, powerOn, restart, waitUntilUp } from "../support/machine.js";
import { chance, SEED } from "./chance.js";
import { WriteLog } from "./write-log.js";

export interface Phase {
  name: string;
  /** Before the phase, and flushed. */
  prepare?: string;
  run: (guest: Guest) => Promise<unknown>;
  /** What may be running after a cut within the phase. The last is what must, after its first cut. */
  boots: string[];
  /** Its promise is about what was flushed before it, so its first cut comes as it starts. */
  promisesAtStart?: boolean;
  /** Must hold after any cut. */
  always?: string;
  /** Must hold once the phase is over. */
  afterwards?: string;
}

/** Each version of the system is many files, so that half of one would show. */
export const writeVersion = (version: number) =>
  `mkdir -p /usr/share/app; for n in $(seq 40); do yes ${version} | head -c 20000 >/usr/share/app/$n; done`;

const isWhole = (root: string) =>
  `[ "$(cksum ${root}/usr/share/app/* | cut -d' ' -f1,2 | uniq -c | awk '{ print $1, $3 }')" = "40 20000" ]`;

/** New files in the boot pool, as a new kernel would bring. */
const NEW_INITRAMFS = "head -c 4 /dev/zero >>$(ls /boot/initrd.img-*)";
const IS_LATE = "grep -x late /etc/late";
const command = (script: string) => (guest: Guest) => sh(guest, script);

export const PHASES: Phase[] = [
  {
    name: "update",
    run: command(`gharial update --name new -- sh -ec '${writeVersion(2)}; ${NEW_INITRAMFS}'`),
    boots: ["debian", "new"],
    always: "grep -qx $([ $running = new ] && echo 2 || echo 1) /usr/share/app/1",
  },
  {
    name: "carry-over",
    prepare: "echo late >/etc/late",
    run: (guest) => restart(guest),
    boots: ["debian", "new"],
    // On ZFS the file is then only in the intent log. The end promises nothing, since GRUB cannot flush.
    promisesAtStart: true,
    always: IS_LATE,
  },
  {
    name: "trial boot",
    run: async (guest) => expect(await waitUntilUp(guest)).toBe("running"),
    boots: ["debian", "new"],
    always: IS_LATE,
  },
  { name: "activation", run: command("beadm activate debian"), boots: ["new", "debian"], always: IS_LATE },
  {
    name: "destroy",
    prepare: "beadm activate new",
    run: command("beadm destroy -F debian"),
    boots: ["new"],
    afterwards: "! beadm list debian",
  },
  {
    name: "pkg update",
    run: command("pkg update --require-new-be --be-name packaged"),
    boots: ["new", "packaged"],
    always: "pkg verify; grep -qx $([ $running = packaged ] && echo 2 || echo 1) /opt/tool/9",
  },
];

/** Works on a copy of an image whose `debian` has version 1. */
export async function record(image: string, phases: Phase[]) {
  const folder = scratch();
  const log = new WriteLog(join(folder, "writes"));
  const disk = [
    "-blockdev",
    log.blockdev("logged", copyImage(image, folder)),
    "-device",
    "virtio-blk-pci,drive=logged",
  ];
  await using guest = new Guest({ disks: [], extraArguments: disk });
  expect(await waitUntilUp(guest)).toBe("running");
  await sh(guest, "echo precious >/home/data; cp /etc/machine-id /home; sync");
  const spans = [];
  for (const phase of phases) {
    if (phase.prepare) await sh(guest, `${phase.prepare}; sync`);
    const from = log.length;
    await phase.run(guest);
    spans.push({ phase, from, to: log.length });
  }
  return { image, log, spans };
}

/** The machine is whole and runs, but without a change that a finished command had promised. */
export class LostChange extends Error {
  constructor(
    where: string,
    readonly running: string,
    readonly lostWrites: number,
  ) {
    super(`${where}: ${running} runs, and the change is lost`);
  }
}

/** The first cut of a phase comes just after its promise, and loses all that is not flushed. The others come anywhere. */
export async function cutAndBoot(
  { image, log, spans }: Awaited<ReturnType<typeof record>>,
  name: string,
  round: number,
) {
  const { phase, from, to } = spans.find((span) => span.phase.name === name);
  const random = chance(`${name} ${round}`);
  // By flush and not by write, or nearly every cut would fall into the longest copy.
  const flushes = log.entries().flatMap(({ isFlush }, index) => (isFlush && index >= from && index < to ? index : []));
  const promised = phase.promisesAtStart ? from : to;
  const count = round === 0 ? promised : [...flushes, to][Math.floor(random() * (flushes.length + 1))];
  const share = round === 0 ? 0 : random();
  using folder = temporaryFolder("/var/tmp");
  const disk = copyImage(image, folder.path);
  const lost = log.replay(disk, count, () => random() < share);
  const where = `seed ${SEED}: ${name}, cut at ${count - from} of ${to - from}, ${lost} writes lost`;

  await using guest = powerOn(disk);
  const booted = await nextBoot(guest);
  expect(await waitUntilUp(guest), where).toBe("running");
  const running = await sh(guest, "findmnt -no SOURCE / | sed 's|.*ROOT/||; s|]||'");
  expect(phase.boots, where).toContain(running);
  expect(booted.name, where).toBe(running);
  const checks = await guest.run(`set -ex -o pipefail; running=${running}
    ${isWhole("")}; grep -x precious /home/data; cmp /etc/machine-id /home/machine-id
    ${phase.always ?? ""}
    if ! { ${(round === 0 && phase.afterwards) || ":"}; }; then exit 1; fi
    for other in $(beadm list -H -o name | grep -vx $running); do
      beadm mount $other /run/other; ${isWhole("/run/other")}; beadm unmount $other
    done
    beadm create -a next; gharial status`);
  expect(checks.status, `${where}\n${checks.output}`).toBe(0);
  if (round === 0 && running !== phase.boots.at(-1)) throw new LostChange(where, running, lost);
  return `${where}; ${running} runs`;
}

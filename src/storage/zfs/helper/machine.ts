import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { closeSync, existsSync, ftruncateSync } from "node:fs";
import { join } from "node:path";
import { GharialError } from "../../../base/errors.js";
import { openNameless } from "../../../base/files.js";
import type { Operation } from "../../../base/log.js";
import { systemCall } from "../../../base/native.js";
import { type RunningTool, start } from "../../../base/run.js";
import { Scope } from "../../../base/scope.js";
import { GiB } from "../../../base/size.js";
import { HOST } from "../../../platform/index.js";
import { type Machine, qemuCommand } from "../../../vm/qemu.js";
import { HELPER_HOST_ID, RUN_FOLDER } from "../host.js";
import { Channel } from "./channel.js";
import { HELPER_FILES, helperScript, writeInitramfs } from "./image.js";

/** A running helper guest. It has the given devices as `/dev/pool/0` and so on, and no network. */
export interface HelperMachine extends AsyncDisposable {
  readonly channel: Channel;
  /** Where this machine sees the guest's `/mnt`. */
  readonly files: string;
  /** An open file that the guest has as `/dev/transfer`. It is the quick way in for bulk data. */
  readonly transfer: number;
}

export const TRANSFER_SIZE = 1024 * GiB;
const BOOT_PATIENCE_MS = 5 * 60_000;
const AF_UNIX = 1;
const STREAM_CLOSED_ON_EXEC = 0o2000001;
const socketpair = systemCall("int socketpair(int domain, int type, int protocol, void *fds)");

/** The guest runs only our own tools, so it can do without the kernel's defences, which are dear under emulation. */
const KERNEL_ARGUMENTS =
  `console=${HOST.serialConsole} quiet panic=-1 mitigations=off nokaslr init_on_alloc=0 cryptomgr.notests ` +
  `lsm=capability no_timer_check tsc=reliable maxcpus=1 hostid=${HELPER_HOST_ID}`;

export async function startMachine(
  helper: string,
  devices: readonly string[],
  { log, signal }: Operation,
): Promise<HelperMachine> {
  if (!existsSync("/dev/fuse")) {
    throw new GharialError("host-unfit", "the helper guest for ZFS needs FUSE", { hint: "Run `modprobe fuse`." });
  }
  await using scope = new Scope();
  const initramfs = openNameless(scope);
  const transfer = openNameless(scope);
  writeInitramfs(helper, `/proc/self/fd/${initramfs}`);
  ftruncateSync(transfer, TRANSFER_SIZE);

  await using sockets = new Scope();
  const [ours, theirs] = socketPair(sockets);
  const { command, args } = qemuCommand(helperMachine(helper, devices));
  const qemu = start(command, args, {
    log,
    stdin: "pipe",
    stdout: "pipe",
    accept: "any",
    truePipes: true,
    descriptors: [theirs, initramfs, transfer],
  });
  const stop = async (): Promise<void> => {
    qemu.kill("SIGKILL");
    qemu.process.stdout?.destroy();
    await qemu.result;
  };
  scope.defer(stop);
  const channel = new Channel(qemu);
  await untilReady(channel, qemu, signal);

  const files = join(RUN_FOLDER, `files-${randomUUID().slice(0, 8)}`);
  // It outlives a kill of this process, just long enough to see the guest go and take its mount away.
  const wrapper = ["setpriv", "--pdeathsig", "clear", "--"];
  const relay = start("perl", [helperScript("files"), files], { log, wrapper, stdout: "pipe", descriptors: [ours] });
  await Promise.race([once(relay.process.stdout ?? relay.process, "data"), relay.result]);
  scope.defer(() => stop().then(() => relay.result));
  const held = scope.move();
  return { channel, files, transfer, [Symbol.asyncDispose]: () => held[Symbol.asyncDispose]() };
}

async function untilReady(channel: Channel, qemu: RunningTool, signal: AbortSignal | undefined): Promise<void> {
  const giveUp = (): void => qemu.kill("SIGKILL");
  const timer = setTimeout(giveUp, BOOT_PATIENCE_MS);
  signal?.addEventListener("abort", giveUp);
  try {
    await channel.ready();
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", giveUp);
    signal?.throwIfAborted();
  }
}

/** QEMU has the socket for the files as descriptor 3, the initramfs as 4 and the transfer disk as 5. */
function helperMachine(helper: string, devices: readonly string[]): Machine {
  const disk = (serial: string, file: string, options: string): string[] => [
    ...["-drive", `if=none,id=d${serial},format=raw,file=${file.replaceAll(",", ",,")},${options}`],
    ...["-device", `virtio-blk-pci,drive=d${serial},serial=${serial}`],
  ];
  const port = (number: number, backend: string): string[] => [
    ...["-chardev", `${backend},id=port${number}`],
    ...["-device", `virtserialport,chardev=port${number},nr=${number}`],
  ];
  const extraArguments = [
    ...["-no-reboot", "-kernel", join(helper, HELPER_FILES.kernel), "-initrd", "/proc/self/fd/4"],
    ...["-append", KERNEL_ARGUMENTS, "-serial", "file:/dev/stderr", "-device", "virtio-serial-pci"],
    ...[...port(1, "stdio,signal=off"), ...port(2, "socket,fd=3")],
    ...disk("transfer", "/proc/self/fd/5", "file.locking=off,readonly=on"),
    ...devices.flatMap((device, index) => disk(String(index), device, "discard=unmap")),
  ];
  return { disks: [], memory: GiB, cpus: 2, extraArguments };
}

function socketPair(scope: Scope): [number, number] {
  const bytes = Buffer.alloc(8);
  socketpair(AF_UNIX, STREAM_CLOSED_ON_EXEC, 0, bytes);
  const fds: [number, number] = [bytes.readInt32LE(0), bytes.readInt32LE(4)];
  for (const fd of fds) scope.defer(() => closeSync(fd));
  return fds;
}

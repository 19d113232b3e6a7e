import { accessSync, constants, statSync } from "node:fs";
import { InvalidArgumentError, Option } from "commander";
import { InputError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { run } from "../../base/run.js";
import { HOST } from "../../platform/index.js";
import { BUSES, type Bus, hasKvm, type Machine, qemuCommand } from "../../vm/qemu.js";
import type { CommandMain } from "../command.js";
import { printError } from "../output.js";
import { createParser, parse, sizeArgument } from "../parser.js";

interface Flags {
  readonly uefi?: true;
  readonly bios?: true;
  readonly secureBoot?: true;
  readonly bus?: Bus;
  readonly memory?: number;
  readonly cpus?: number;
  readonly network: NonNullable<Machine["network"]>;
  readonly ssh?: number;
  readonly ephemeral?: true;
}

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Boot an image or an ISO in QEMU, with its serial port on this terminal.")
    .argument("<image>")
    .addOption(new Option("--bios", "boot with SeaBIOS (the default, where it can)").conflicts("uefi"))
    .option("--uefi", `boot with ${HOST.qemu.uefi.name}`)
    .option("--secure-boot", `boot with ${HOST.qemu.uefi.name}, and enforce Secure Boot`)
    .addOption(new Option("--bus <kind>", "how the disk is attached (default: virtio)").choices(BUSES))
    .option("--memory <size>", "the guest's memory (default: 1G)", sizeArgument)
    .option("--cpus <count>", "the guest's processors (default: 2, or 1 without KVM)", numberUpTo(255))
    .addOption(
      new Option("--network <kind>", "through the host, a card that reaches nothing, or no card")
        .choices(["user", "isolated", "none"])
        .default("user"),
    )
    .option("--ssh <port>", "lead this port of 127.0.0.1 to the guest's SSH server", numberUpTo(65535))
    .option("--ephemeral", "leave the image as it is: throw away what the guest writes");
  if (!(await parse(parser, args))) return 0;

  const image = required(parser.args[0], "the image");
  const { uefi, bios, ssh, ...flags } = parser.opts<Flags>();
  if (ssh !== undefined && flags.network === "none") throw new InputError("usage", "--ssh needs a network card");
  checkImage(image, flags.ephemeral === true);
  const qemu = qemuCommand({ ...flags, disks: [image], firmware: uefi ? "uefi" : bios && "bios", sshPort: ssh });
  printError(`Booting ${image}${hasKvm() ? "" : " without KVM, which is slow"}.`);
  printError("To leave, run `poweroff` in the guest, or press Ctrl-A and then X to pull the plug.");
  await run(qemu.command, [...qemu.args, "-serial", "mon:stdio"], { ...context, stdin: "inherit", stdout: "inherit" });
  return 0;
};

function checkImage(file: string, readOnly: boolean): void {
  const place = { file };
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new InputError("no-such-file", "there is no such image file", { place });
  }
  try {
    accessSync(file, readOnly || file.endsWith(".iso") ? constants.R_OK : constants.R_OK | constants.W_OK);
  } catch (cause) {
    throw new InputError("unreadable", "cannot open the image", { place, cause, hint: "Run it again with sudo." });
  }
}

function numberUpTo(most: number): (text: string) => number {
  return (text) => {
    if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a number from 1 to ${most}.`);
  };
}

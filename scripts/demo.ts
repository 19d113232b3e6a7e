import { spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { describeError } from "../src/base/errors.js";
import { Guest } from "../src/vm/guest.js";
import { hasKvm } from "../src/vm/qemu.js";

const IMAGE = "out/demo.img";
const GHARIAL = "dist/bin/gharial.js";

mkdirSync("out", { recursive: true });
console.log(`\nInstalling examples/demo.yaml into ${IMAGE}`);
const install = [GHARIAL, "install", "examples/demo.yaml", "--image", IMAGE, "--force"];
process.exitCode = spawnSync(process.execPath, install, { stdio: "inherit" }).status ?? 1;
if (process.exitCode === 0) {
  await proveThatItBoots().catch((error: unknown) => {
    console.error(describeError(error));
    process.exitCode = 1;
  });
}

async function proveThatItBoots(): Promise<void> {
  console.log(`\nBooting it${hasKvm() ? "" : ", which takes a minute without KVM"}`);
  // The image must keep its first boot, and the identity made then, for its real machine.
  await using guest = new Guest({ disks: [IMAGE], ephemeral: true });
  await guest.waitForShell();
  for (const command of ["systemctl is-system-running --wait", "beadm list"]) {
    const { status, output } = await guest.run(command);
    console.log(`\ndemo# ${command}\n${output}`);
    if (status !== 0) throw new Error(`${command} failed in the guest`);
  }
  console.log(`\nIt works. To log in:\n\n    sudo node ${GHARIAL} run ${IMAGE}\n`);
  console.log("The console logs root in by itself. Leave with `poweroff`, or with Ctrl-A and then X.");
}

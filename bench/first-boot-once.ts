// Does an update's first boot on an image, in a process of its own, and accepts the update.
import { accept, activate } from "../src/be/activate.js";
import { exclusively, sweep } from "../src/be/change.js";
import { openSystem } from "../src/be/system.js";
import { firstBoot } from "../src/update/first-boot/first-boot.js";

const [image = "", name = ""] = process.argv.slice(2);
await using system = await openSystem(image);
await firstBoot(system, { name, isTrial: true });
await exclusively(system, async (list) => {
  await activate(system, list.get(name));
  await accept(system, name);
  await sweep(system);
});

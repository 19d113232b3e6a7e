// Which of a package's scripts run again at the first boot.
import { beforeEach, expect, test } from "vitest";
import { skipUnlessRoot } from "../support/commands.js";
import { script, standIn } from "./stand-in.js";

beforeEach(skipUnlessRoot);

/** Version 1 has a row in `folder`, and the update to version 2, with these files, waits. */
async function withUpdate(folder: string, files: Record<string, string>, oldFiles: Record<string, string> = {}) {
  const machine = await standIn();
  await machine.inside("first", await machine.offer("shop", { version: "1", files: oldFiles }));
  await machine.inside("first", `mkdir -p ${folder}; echo row 1 >${folder}/table`);
  await machine.update(await machine.offer("shop", { version: "2", files }));
  return machine;
}

const migrate = (folder: string) => script(`sed -i s/row/ROW/ ${folder}/table`);

test("a preinst runs again, even if the postinst was the last to touch its files", async () => {
  const { inside, boot } = await withUpdate("/var/lib/shop", {
    "DEBIAN/preinst": migrate("/var/lib/shop"),
    "DEBIAN/postinst": script("sleep 0.1; chown -R 5 /var/lib/shop"),
  });
  await inside("first", "echo row 2 >>/var/lib/shop/table");
  await boot("first-1");
  expect(await inside("first-1", "cat /var/lib/shop/table")).toBe("ROW 1\nROW 2");
});

test("a script that converts data into a new folder runs again if the old folder has changed", async () => {
  const { inside, boot } = await withUpdate("/var/lib/shop", {
    "DEBIAN/postinst": script("[ -d /var/lib/store ] || cp -a /var/lib/shop /var/lib/store"),
  });
  await inside("first", "echo row 2 >>/var/lib/shop/table");
  await boot("first-1");
  expect(await inside("first-1", "cat /var/lib/store/table")).toBe("row 1\nrow 2");
});

test("a migration in a shared dataset runs again after a second update too", async () => {
  const { inside, update, boot } = await withUpdate("/home/web/shop", { "DEBIAN/postinst": migrate("/home/web/shop") });
  await update("touch /etc/new");
  await inside("first", "echo row 2 >>/home/web/shop/table");
  await boot("first-2");
  expect(await inside("first-2", "cat /home/web/shop/table")).toBe("ROW 1\nROW 2");
});

test("a package's own files in a shared dataset arrive, even if its script runs again there", async () => {
  const { inside, boot } = await withUpdate(
    "/home/web/shop",
    { "DEBIAN/postinst": migrate("/home/web/shop"), "home/web/shop/app": "2\n", "home/web/shop/new/part": "new\n" },
    { "home/web/shop/app": "1\n" },
  );
  await inside("first", "echo row 2 >>/home/web/shop/table");
  await boot("first-1");
  expect(await inside("first-1", "cd /home/web/shop; cat app table new/part")).toBe("2\nROW 1\nROW 2\nnew");
});

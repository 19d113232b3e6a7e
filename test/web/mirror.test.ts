import { beforeEach, expect, test } from "vitest";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { driveConsole } from "../support/console.js";
import { blank, loaderView, standInGrub, systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

test("the console changes both halves of a mirror, only looks at one half, and tells of each state", async () => {
  const [a, b] = [await systemImage({ files: standInGrub() }), blank()];
  expect(await gharial(["mirror", "attach", "-r", a, b, "--yes"])).toMatchObject({ status: 0 });
  expect(await gharial(["beadm", "-r", `${a},${b}`, "create", "second"])).toMatchObject({ status: 0 });
  const defaults = () => [a, b].map((half) => loaderView(half).default.name);

  const whole = await driveConsole(`${a},${b}`);
  await whole.shows(`It is mirrored on ${a} and ${b}`);
  await whole.press("Activate: second");
  await whole.shows("second boots from now on");
  expect(defaults()).toEqual(["second", "second"]);

  const half = await driveConsole(b);
  await half.shows("A disk of the mirror is missing");
  await half.press("Activate: first");
  await half.shows("first was not activated. Only one half of the mirror is here");
  expect(defaults()).toEqual(["second", "second"]);

  const survivor = await driveConsole(`${b},missing`);
  await survivor.press("Activate: first");
  await survivor.shows("first boots from now on");
  expect(defaults()).toEqual(["second", "first"]);
  await whole.press("Refresh");
  await whole.shows(/gharial mirror repair.*^first \[default\]/ms);
  expect(await gharial(["mirror", "repair", "-r", `${a},${b}`])).toMatchObject({ status: 0 });
  await whole.press("Refresh");
  await whole.shows("It is mirrored on");
  expect(defaults()).toEqual(["first", "first"]);
});
